/* Views, and loops over them, with NumPy's rules. Every index and every shape is checked. */

#include <string.h>

#define EACH_AXIS for (long axis = 0; axis < 3; axis++)

INLINE void lay_out(View *out, long first, long second, long third) {
  out->size[0] = first, out->size[1] = second, out->size[2] = third;
  out->stride[0] = first == 1 ? 0 : second * third;
  out->stride[1] = second == 1 ? 0 : third;
  out->stride[2] = third != 1;
}

inline __attribute__((always_inline)) void allocate(Call *c, View *out, long first, long second, long third) {
  if ((first | second | third) >> 13 && ((first | second | third) < 0 || (double)first * second * third > 1e12))
    fail(c, "an array cannot have this shape");
  out->owner = out->at = reserve(c, first * second * third), out->is_read_only = 0;
  lay_out(out, first, second, third);
}

void filled(Call *c, View *out, long first, long second, long third, double value) {
  allocate(c, out, first, second, third);
  /* Its room is a multiple of eight. */
  for (double *at = out->at, *end = at + first * second * third; at < end; at += 8)
    _Pragma("GCC unroll 8") for (long i = 0; i < 8; i++) at[i] = value;
}

INLINE void broadcast(Call *c, long size[3], long count, View **all) {
  for (long i = 1; i < count; i++) EACH_AXIS {
    long own = all[i]->size[axis];
    if (own == 1 || own == size[axis]) continue;
    if (size[axis] != 1) fail(c, "the shapes of two arrays do not fit");
    size[axis] = own;
  }
}

INLINE void sweep(Loop *loop, const long size[3], long count, View **all, const double *numbers) {
  Grid grid;
  grid.rows = size[1], grid.columns = size[2], grid.numbers = numbers;
  for (long i = 0; i < count; i++)
    grid.at[i] = all[i]->at, grid.down[i] = all[i]->stride[1], grid.across[i] = all[i]->stride[2];
  if (size[0] == 1) return loop(&grid);
  for (long left = size[0]; left--;) {
    loop(&grid);
    for (long i = 0; left && i < count; i++) grid.at[i] += all[i]->stride[0];
  }
}

void evaluate(Call *c, Loop *loop, long count, View **all, const double *numbers) {
  long size[3] = {1, 1, 1};
  broadcast(c, size, count, all);
  allocate(c, all[0], size[0], size[1], size[2]);
  sweep(loop, size, count, all, numbers);
}

/* The marked axes of the result have size 1, so all along them meets in one entry. */
void fold(Call *c, Loop *loop, long count, View **all, const double *numbers, long axes, double first) {
  long size[3] = {1, 1, 1};
  broadcast(c, size, count, all);
  filled(c, all[0], axes & 1 ? 1 : size[0], axes & 2 ? 1 : size[1], axes & 4 ? 1 : size[2], first);
  sweep(loop, size, count, all, numbers);
}

void copy(const Grid *g) {
  double *to = g->at[0];
  const double *from = g->at[1];
  long columns = g->columns, here = g->across[0], there = g->across[1];
  for (long i = g->rows; i--; to += g->down[0], from += g->down[1])
    if (here != 1 || there != 1) for (long j = 0; j < columns; j++) to[j * here] = from[j * there];
    else if (columns > 16) memmove(to, from, columns * sizeof *to);
    else if (columns >= 8) memcpy(to, from, 64), memcpy(to + columns - 8, from + columns - 8, 64);
    else if (columns >= 4) memcpy(to, from, 32), memcpy(to + columns - 4, from + columns - 4, 32);
    else if (columns) to[0] = from[0], to[columns / 2] = from[columns / 2], to[columns - 1] = from[columns - 1];
}

/* Return a view, or a copy of it if writing to another could change what is still to be read. */
static View *apart(Call *c, View *spare, const View *in, const View *written) {
  if (in->owner != written->owner) return (View *)in;
  evaluate(c, copy, 2, (View *[]){spare, (View *)in}, 0);
  return spare;
}

void store(Call *c, Loop *loop, long count, View **all, const double *numbers) {
  View *into = all[0], copies[OPERANDS];
  long size[3] = {into->size[0], into->size[1], into->size[2]};
  Top top = c->top;
  if (into->is_read_only) fail(c, "an array is read-only");
  broadcast(c, size, count, all);
  EACH_AXIS if (size[axis] != into->size[axis]) fail(c, "an array does not fit its place");
  for (long i = 1; i < count; i++)
    if (all[i] != into) all[i] = apart(c, copies + i, all[i], into);
  sweep(loop, size, count, all, numbers);
  c->top = top;
}

static long clipped(long place, long size) {
  if (place < 0) place += size;
  return place < 0 ? 0 : place > size ? size : place;
}

static long checked_place(Call *c, long place, long size) {
  if (place < -size || place >= size) fail(c, "an index is out of range");
  return place < 0 ? place + size : place;
}

void cut(View *out, const View *in, long axis, long start, long stop) {
  start = clipped(start, in->size[axis]), stop = clipped(stop, in->size[axis]);
  *out = *in;
  out->at += start * out->stride[axis];
  out->size[axis] = stop > start ? stop - start : 0;
  if (stop - start == 1) out->stride[axis] = 0;
}

void pick(Call *c, View *out, const View *in, long axis, long place) {
  *out = *in;
  out->at += checked_place(c, place, out->size[axis]) * out->stride[axis];
  if (axis == 2) out->size[2] = out->size[1], out->stride[2] = out->stride[1];
  if (axis >= 1) out->size[1] = out->size[0], out->stride[1] = out->stride[0];
  out->size[0] = 1, out->stride[0] = 0;
}

void new_axis(View *out, const View *in, long axis) {
  *out = *in;
  if (axis >= 1) out->size[0] = out->size[1], out->stride[0] = out->stride[1];
  if (axis == 2) out->size[1] = out->size[2], out->stride[1] = out->stride[2];
  out->size[axis] = 1, out->stride[axis] = 0;
}

void reverse(View *out, const View *in, long axis) {
  *out = *in;
  out->at += (out->size[axis] - 1) * out->stride[axis];
  out->stride[axis] *= -1;
}

void transpose(View *out, const View *in, long first, long second, long third) {
  const long *size = in->size, *stride = in->stride;
  *out = (View){in->at, {size[first], size[second], size[third]},
                {stride[first], stride[second], stride[third]}, in->owner, in->is_read_only};
}

void diagonal(View *out, const View *in) {
  long size = in->size[1] < in->size[2] ? in->size[1] : in->size[2];
  long stride = size == 1 ? 0 : in->stride[1] + in->stride[2];
  *out = (View){in->at, {1, 1, size}, {0, 0, stride}, in->owner, in->is_read_only};
}

/* A copy is read-only, since NumPy might have given a view there. */
void reshape(Call *c, View *out, const View *in, long first, long second, long third) {
  long size[3] = {first, second, third}, whole = 1, known = 1, is_packed = 1;
  for (long axis = 3; axis--; whole *= in->size[axis])
    is_packed &= in->size[axis] == 1 || in->stride[axis] == whole;
  EACH_AXIS known *= size[axis] == -1 ? 1 : size[axis];
  EACH_AXIS if (size[axis] == -1 && known) size[axis] = whole / known;
  if ((size[0] | size[1] | size[2]) < 0 || size[0] * size[1] * size[2] != whole)
    fail(c, "an array cannot take this shape");
  if (is_packed || !whole) *out = *in;
  else evaluate(c, copy, 2, (View *[]){out, (View *)in}, 0), out->is_read_only = 1;
  lay_out(out, size[0], size[1], size[2]);
}

void join(Call *c, long count, View **all, long along) {
  long size[3] = {all[1]->size[0], all[1]->size[1], all[1]->size[2]};
  for (long i = 2; i < count; i++) EACH_AXIS {
    if (axis == along) size[axis] += all[i]->size[axis];
    else if (size[axis] != all[i]->size[axis]) fail(c, "the shapes of two arrays do not fit");
  }
  allocate(c, all[0], size[0], size[1], size[2]);
  View part = *all[0];
  for (long i = 1; i < count; part.at += all[i++]->size[along] * part.stride[along])
    sweep(copy, all[i]->size, 2, (View *[]){&part, all[i]}, 0);
}

/* Copy between some places along an axis of a whole array, and an array of just those. */
static void exchange(Call *c, const View *whole, const View *part, long axis, const View *places, long puts) {
  long count = places->size[2], outer = axis == 0, inner = axis == 2 ? 1 : 2;
  long *offsets = (long *)reserve(c, count), step = part->stride[axis];
  for (long k = 0; k < count; k++)
    offsets[k] = checked_place(c, places->at[k * places->stride[2]], whole->size[axis]) * whole->stride[axis];
  for (long i = 0; i < whole->size[outer]; i++)
    for (long j = 0; j < whole->size[inner]; j++) {
      double *all = whole->at + i * whole->stride[outer] + j * whole->stride[inner];
      double *some = part->at + i * part->stride[outer] + j * part->stride[inner];
      if (puts) for (long k = 0; k < count; k++) all[offsets[k]] = some[k * step];
      else for (long k = 0; k < count; k++) some[k * step] = all[offsets[k]];
    }
}

void take(Call *c, View *out, const View *in, long axis, const View *places) {
  long size[3] = {in->size[0], in->size[1], in->size[2]};
  size[axis] = places->size[2];
  allocate(c, out, size[0], size[1], size[2]);
  exchange(c, in, out, axis, places, 0);
}

void put(Call *c, const View *into, long along, const View *places, const View *values) {
  View spare;
  if (into->is_read_only) fail(c, "an array is read-only");
  EACH_AXIS
    if (values->size[axis] != 1 && values->size[axis] != (axis == along ? places->size[2] : into->size[axis]))
      fail(c, "an array does not fit its place");
  exchange(c, into, apart(c, &spare, values, into), along, places, 1);
}

double *element(Call *c, const View *in, long first, long second, long third, long writes) {
  if (writes && in->is_read_only) fail(c, "an array is read-only");
  return in->at + checked_place(c, first, in->size[0]) * in->stride[0] +
         checked_place(c, second, in->size[1]) * in->stride[1] +
         checked_place(c, third, in->size[2]) * in->stride[2];
}

void cumsum(Call *c, View *out, const View *in, long axis) {
  evaluate(c, copy, 2, (View *[]){out, (View *)in}, 0);
  long apart = out->stride[axis], count = out->size[axis] * apart;
  for (double *at = out->at, *end = at + out->size[0] * out->size[1] * out->size[2]; count && at < end; at += count)
    for (long i = apart; i < count; i++) at[i] += at[i - apart];
}

void nonzero(Call *c, View *out, const View *in) {
  View flat;
  long count = 0;
  reshape(c, &flat, in, 1, 1, -1);
  allocate(c, out, 1, 1, flat.size[2]);
  for (long i = 0; i < flat.size[2]; i++) out->at[count] = i, count += flat.at[i] != 0;
  lay_out(out, 1, 1, count);
}

/* A stable merge sort, with NaN last. */
void argsort(Call *c, View *out, const View *in) {
  long count = in->size[2], *order = (long *)reserve(c, count), *merged = (long *)reserve(c, count);
  for (long i = 0; i < count; i++) order[i] = i;
  for (long run = 1; run < count; run *= 2) {
    for (long first = 0; first < count; first += 2 * run) {
      long middle = clipped(first + run, count), last = clipped(first + 2 * run, count);
      long i = first, j = middle, k = first;
      while (i < middle && j < last) {
        double left = in->at[order[i] * in->stride[2]], right = in->at[order[j] * in->stride[2]];
        long is_right = !(left <= right) & (right == right);
        merged[k++] = order[is_right ? j : i], j += is_right, i += !is_right;
      }
      while (k < last) merged[k++] = order[i < middle ? i++ : j++];
    }
    long *done = merged;
    merged = order, order = done;
  }
  allocate(c, out, 1, 1, count);
  for (long i = 0; i < count; i++) out->at[i] = order[i];
}
