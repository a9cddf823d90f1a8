/* Dense algebra on small matrices. `numerics/dense.py` says what each kernel does.

   No order of summation depends on the width of the processor's vectors. */

#include <string.h>

#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif
#define PANEL 32 /* so many columns are summed at once */
#define VECTORS (PANEL / LANES)
#define UNROLLED _Pragma("GCC unroll 16")
#define AT(view, i, j) (view)->at[(i) * (view)->stride[1] + (j) * (view)->stride[2]]

typedef double Lanes __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef long Bits __attribute__((vector_size(8 * LANES)));
#define MAGNITUDE(lanes) ((Lanes)((Bits)(lanes) & 0x7fffffffffffffff))

static long up_to(long count, long most) { return count < most ? count : most; }
static long padded(long columns) { return columns <= 8 ? 8 : columns <= 16 ? 16 : PANEL; }

static void require(Call *c, int is_true) {
  if (!is_true) fail(c, "the shapes of two arrays do not fit");
}

/* Return `width` columns from `first` on, in rows that lie `*down` apart. Zeros fill them up. */
static const double *panel(const View *in, long first, long width, double *spare, long *down) {
  long count = up_to(in->size[2] - first, width);
  if (count == width && in->stride[2] == 1) return *down = in->stride[1], in->at + first;
  memset(spare, 0, in->size[1] * width * sizeof *spare);
  for (long k = 0; k < in->size[1]; k++)
    for (long j = 0; j < count; j++) spare[k * width + j] = AT(in, k, first + j);
  return *down = width, spare;
}

/* Do the same, but what fills the rows up may be anything. On the stack, that needs no copy. */
INLINE const double *rough_panel(const View *in, long first, long width, double *spare, long *down) {
  if (in->stride[2] == 1 && in->owner != objects) return *down = in->stride[1], in->at + first;
  long count = up_to(in->size[2] - first, width), rows = in->size[1], across = in->stride[2];
  const double *from = in->at + first * across;
  for (double *to = spare; rows--; to += width, from += in->stride[1])
    if (across == 1 && count >= 8) memcpy(to, from, count * sizeof *to);
    else for (long j = 0; j < count; j++) to[j] = from[j * across];
  return *down = width, spare;
}

/* What fills the panel up counts as zero, since a subnormal number would slow some processors down. */
INLINE void times_panel(long vectors, const View *left, const double *right, long down, long count, double *out, long apart) {
  static const long is_kept[2 * PANEL] = {[0 ... PANEL - 1] = -1};
  Bits kept[VECTORS];
  memcpy(kept, is_kept + PANEL - up_to(count, PANEL), vectors * sizeof *kept);
  for (long i = 0; i < left->size[1]; i++) {
    Lanes sums[VECTORS];
    UNROLLED for (long v = 0; v < vectors; v++) sums[v] = (Lanes){0};
    for (long k = 0; k < left->size[2]; k++)
      UNROLLED for (long v = 0; v < vectors; v++)
        sums[v] += AT(left, i, k) * (Lanes)((Bits)((Lanes *)(right + k * down))[v] & kept[v]);
    UNROLLED for (long v = 0; v < vectors; v++) ((Lanes *)(out + i * apart))[v] = sums[v];
  }
}

static double dot(const double *a, long along_a, const double *b, long along_b, long count) {
  double first = 0, second = 0;
  for (; count > 1; count -= 2, a += 2 * along_a, b += 2 * along_b)
    first += *a * *b, second += a[along_a] * b[along_b];
  return (count ? first + *a * *b : first) + second;
}

void product(Call *c, View *out, const View *left, const View *right) {
  long stacked = left->size[0] == 1 ? right->size[0] : left->size[0];
  long rows = left->size[1], inner = left->size[2], columns = right->size[2], down;
  require(c, inner == right->size[1] && (right->size[0] == 1 || right->size[0] == stacked));
  allocate(c, out, stacked, rows, columns);
  Top top = c->top;
  /* The last panel's padding runs into the next row, so that panel comes first. What runs beyond the
     whole result lands in the first part of `spare`. */
  double *spare = reserve(c, (inner + 1) * PANEL) + PANEL, *into = out->at;
  View a = *left, b = *right;
  for (; stacked--; a.at += a.stride[0], b.at += b.stride[0], into += rows * columns) {
    if (columns == 1) {
      for (long i = 0; i < rows; i++) into[i] = dot(&AT(&a, i, 0), a.stride[2], b.at, b.stride[1], inner);
      continue;
    }
    for (long first = (columns - 1) & -PANEL; first >= 0; first -= PANEL) {
      long width = padded(columns - first);
      const double *part = rough_panel(&b, first, width, spare, &down);
      if (width == 8) times_panel(8 / LANES, &a, part, down, columns - first, into + first, columns);
      else if (width == 16) times_panel(16 / LANES, &a, part, down, columns - first, into + first, columns);
      else times_panel(VECTORS, &a, part, down, columns - first, into + first, columns);
    }
  }
  c->top = top;
}

/* Add up the first eight numbers. */
static double total(const double *p) {
  return ((p[0] + p[4]) + (p[2] + p[6])) + ((p[1] + p[5]) + (p[3] + p[7]));
}

/* Add |row @ panel| for each row to `sums`, which has a place for each row and each of `kept` columns. */
INLINE void add_magnitudes(long kept, long rows, const long *ends, const long *places, const double *factors,
                           const double *right, long down, double *sums, long apart) {
  for (long i = 0, k = 0; i < rows; i++, sums += apart) {
    Lanes found[VECTORS];
    UNROLLED for (long v = 0; v < VECTORS; v++) found[v] = (Lanes){0};
    for (; k < ends[i]; k++)
      UNROLLED for (long v = 0; v < VECTORS; v++) found[v] += factors[k] * ((Lanes *)(right + places[k] * down))[v];
    UNROLLED for (long v = 0; v < VECTORS; v++) ((Lanes *)sums)[v % (kept / LANES)] += MAGNITUDE(found[v]);
  }
}

/* Vectors run along the generators, or along the directions if those are far more. Zeros in the
   other matrix are passed over. */
void supports(Call *c, View *out, const View *directions, const View *generators) {
  long count = directions->size[1], inner = directions->size[2], down, used = 0;
  long is_across = generators->size[2] < 3 * PANEL / 4 && generators->size[2] < count;
  require(c, inner == generators->size[1]);
  allocate(c, out, 1, 1, count);
  Top top = c->top;
  View left = *directions, right = *generators, sums;
  if (is_across) transpose(&left, generators, 0, 2, 1), transpose(&right, directions, 0, 2, 1);
  long rows = left.size[1], *ends = (long *)reserve(c, rows), *places = (long *)reserve(c, rows * inner);
  double *factors = reserve(c, rows * inner), *spare = reserve(c, inner * PANEL);
  for (long i = 0; i < rows; ends[i++] = used)
    for (long k = 0; k < inner; k++) places[used] = k, factors[used] = AT(&left, i, k), used += factors[used] != 0;
  filled(c, &sums, 1, 1, is_across ? count + PANEL : 8 * count, 0);
  for (long first = 0; first < right.size[2]; first += PANEL) {
    const double *part = panel(&right, first, PANEL, spare, &down);
    if (is_across) add_magnitudes(PANEL, rows, ends, places, factors, part, down, sums.at + first, 0);
    else add_magnitudes(8, rows, ends, places, factors, part, down, sums.at, 8);
  }
  for (long i = 0; i < count; i++) out->at[i] = is_across ? sums.at[i] : total(sums.at + 8 * i);
  c->top = top;
}

void radii(Call *c, View *out, const View *generators) {
  long columns = generators->size[2], whole = generators->stride[2] == 1 ? columns & -8 : 0;
  allocate(c, out, 1, 1, generators->size[1]);
  for (long i = 0; i < generators->size[1]; i++) {
    Lanes sums[8 / LANES] = {{0}};
    for (long j = 0; j < whole; j += 8)
      UNROLLED for (long v = 0; v < 8 / LANES; v++) sums[v] += MAGNITUDE(((Lanes *)&AT(generators, i, j))[v]);
    double sum = total((double *)sums);
    for (long j = whole; j < columns; j++) sum += fabs(AT(generators, i, j));
    out->at[i] = sum;
  }
}

static void subtract(double *from, double factor, const double *row, long count) {
  for (; count >= LANES; count -= LANES, from += LANES, row += LANES) *(Lanes *)from -= factor * *(Lanes *)row;
  while (count--) *from++ -= factor * *row++;
}

static void rotate(double *a, double *b, long step, long count, double cosine, double sine) {
  for (; count--; a += step, b += step) {
    double first = *a;
    *a = cosine * first + sine * *b, *b = cosine * *b - sine * first;
  }
}

/* Gauss-Jordan elimination, with partial pivoting. */
void solved(Call *c, View *out, const View *matrix, const View *sides) {
  long size = matrix->size[1], width = size + sides->size[2];
  View both;
  require(c, size == matrix->size[2]);
  join(c, 3, (View *[]){&both, (View *)matrix, (View *)sides}, 2);
  for (long j = 0; j < size; j++) {
    long best = j;
    for (long i = j; i < size; i++) best = fabs(AT(&both, i, j)) > fabs(AT(&both, best, j)) ? i : best;
    double *row = both.at + j * width, *other = both.at + best * width, pivot = other[j] ? other[j] : NAN;
    for (long k = j; k < width; k++) {
      double entry = other[k];
      other[k] = row[k], row[k] = entry / pivot;
    }
    for (long i = 0; i < size; i++)
      if (i != j) subtract(both.at + i * width + j, both.at[i * width + j], row + j, width - j);
  }
  cut(out, &both, 2, size, END);
}

/* Overwrite b with x, where R'x = b, or R x = b. R is upper triangular, with rows `down` apart. */
static void forward(const double *root, long down, long size, double *b) {
  for (long i = 0; i < size; i++, root += down) subtract(b + i + 1, b[i] /= root[i], root + i + 1, size - i - 1);
}

static void backward(const double *root, long down, long size, double *b) {
  for (long i = size; i--;)
    b[i] = (b[i] - dot(root + i * down + i + 1, 1, b + i + 1, 1, size - i - 1)) / root[i * down + i];
}

/* Extend a Cholesky factor by a matrix's next column, and return the square of the new pivot. */
static double extend(double *root, long down, long size, double *column) {
  forward(root, down, size, column);
  for (long i = 0; i < size; i++) root[i * down + size] = column[i];
  return column[size] - dot(column, 1, column, 1, size);
}

void inverse_root(Call *c, View *out, const View *matrix) {
  long size = matrix->size[1];
  require(c, size == matrix->size[2]);
  filled(c, out, 1, size, size, 0);
  double *root = reserve(c, size * size), *column = reserve(c, size);
  for (long j = 0; j < size; j++) {
    for (long i = 0; i <= j; i++) column[i] = AT(matrix, i, j);
    double pivot = extend(root, size, j, column);
    root[j * size + j] = pivot > 0 ? sqrt(pivot) : NAN;
    for (long i = 0; i <= j; i++) column[i] = i == j;
    backward(root, size, j + 1, column);
    for (long i = 0; i <= j; i++) out->at[i * size + j] = column[i];
  }
}

/* Jacobi's method. */
void eigenvectors(Call *c, View *values, View *vectors, const View *matrix) {
  long size = matrix->size[1], has_turned = 1;
  View work, rows;
  require(c, size == matrix->size[2]);
  evaluate(c, copy, 2, (View *[]){&work, (View *)matrix}, 0);
  filled(c, &rows, 1, size, size, 0);
  double *a = work.at, negligible = 0;
  for (long i = 0; i < size; i++) rows.at[i * size + i] = 1, negligible += 1e-14 * fabs(a[i * size + i]);
  for (long sweeps = 0; has_turned && sweeps < 30; sweeps++) {
    has_turned = 0;
    for (long p = 0; p < size; p++)
      for (long q = p + 1; q < size; q++) {
        double off = a[p * size + q], half = 0.5 * (a[p * size + p] - a[q * size + q]);
        if (!(fabs(off) > negligible)) continue;
        double tangent = off / (half + copysign(sqrt(half * half + off * off), half));
        double cosine = 1 / sqrt(1 + tangent * tangent), sine = tangent * cosine;
        rotate(a + p * size, a + q * size, 1, size, cosine, sine);
        rotate(a + p, a + q, size, size, cosine, sine);
        rotate(rows.at + p * size, rows.at + q * size, 1, size, cosine, sine);
        has_turned = 1;
      }
  }
  diagonal(values, &work);
  transpose(vectors, &rows, 0, 2, 1);
}

/* The rows of a least-distance problem that are held at a bound, with the factor of their Gram matrix. */
typedef struct {
  long size, count, *rows;
  double *root, *sides, *column; /* a side is 1 at the upper bound, -1 at the lower, and 0 if free */
} Active;

static void activate(Active *set, const View *gram, long row, double side) {
  set->rows[set->count] = row, set->sides[row] = side;
  for (long i = 0; i <= set->count; i++) set->column[i] = AT(gram, row, set->rows[i]);
  double pivot = extend(set->root, set->size, set->count, set->column);
  set->root[set->count++ * (set->size + 1)] = sqrt(larger(pivot, 1e-14));
}

static void release(Active *set, long place) {
  long later = --set->count - place;
  set->sides[set->rows[place]] = 0;
  memmove(set->rows + place, set->rows + place + 1, later * sizeof(long));
  for (long i = 0; i <= set->count; i++)
    memmove(set->root + i * set->size + place, set->root + i * set->size + place + 1, later * sizeof(double));
  for (long i = place; i < set->count; i++) {
    double *a = set->root + i * set->size + i, *b = a + set->size, length = sqrt(*a * *a + *b * *b);
    rotate(a, b, 1, set->count - i, *a / length, *b / length);
  }
}

/* A dual active-set method. The multipliers always have the sign of their side. */
void least_distance(Call *c, View *out, const View *gram, const View *lower, const View *upper, const View *start) {
  long size = gram->size[1], latest = -1;
  View packed;
  require(c, size == gram->size[2] && size == lower->size[2] && size == upper->size[2] && size == start->size[2]);
  reshape(c, &packed, gram, 1, size, size);
  evaluate(c, copy, 2, (View *[]){out, (View *)start}, 0);
  Active set = {size, 0, (long *)reserve(c, size), reserve(c, size * size), reserve(c, size), reserve(c, size)};
  double *found = out->at, *wanted = reserve(c, size), *values = reserve(c, size), tolerance = 0;
  for (long row = 0; row < size; row++) {
    tolerance = larger(tolerance, 1e-9 * larger(AT(lower, 0, row), -AT(upper, 0, row)));
    set.sides[row] = 0;
    if (found[row]) activate(&set, &packed, row, copysign(1, found[row]));
  }
  for (long steps = 0; steps < 20 * size + 20; steps++) {
    for (long i = 0; i < set.count; i++) wanted[i] = -AT(set.sides[set.rows[i]] > 0 ? upper : lower, 0, set.rows[i]);
    forward(set.root, size, set.count, wanted);
    backward(set.root, size, set.count, wanted);
    long blocking = -1;
    double share = 1, worst = tolerance;
    for (long i = 0; i < set.count; i++) {
      long row = set.rows[i];
      if (wanted[i] * set.sides[row] >= 0 || AT(lower, 0, row) == AT(upper, 0, row)) continue;
      double reached = found[row] / (found[row] - wanted[i]);
      if (reached <= share) share = reached, blocking = i;
    }
    for (long i = 0; i < set.count; i++) found[set.rows[i]] += share * (wanted[i] - found[set.rows[i]]);
    if (blocking >= 0) {
      found[set.rows[blocking]] = 0;
      if (set.rows[blocking] == latest && share == 0) return; /* only rounding made it seem passed */
      release(&set, blocking);
      continue;
    }
    memset(values, 0, size * sizeof *values);
    for (long i = 0; i < set.count; i++) subtract(values, found[set.rows[i]], packed.at + set.rows[i] * size, size);
    latest = -1;
    for (long row = 0; row < size; row++) {
      double excess = larger(AT(lower, 0, row) - values[row], values[row] - AT(upper, 0, row));
      if (!set.sides[row] && excess > worst) worst = excess, latest = row;
    }
    if (latest < 0) return;
    activate(&set, &packed, latest, values[latest] > AT(upper, 0, latest) ? 1 : -1);
  }
}
