/* What translated functions call. Every array is of doubles, whatever its kind in Python. */

#include <math.h>
#include <setjmp.h>

typedef struct Object Object; /* one of Python's */

/* An array of a lower rank has the last axes. Along an axis of size 1, the stride is 0. */
typedef struct {
  double *at;
  long size[3], stride[3];
  const void *owner; /* views may overlap only if they have the same */
  long is_read_only;
} View;

/* Arrays are taken from a stack, which is cut back when a loop or a function is done with them. */
typedef struct Chunk Chunk;
typedef struct {
  Chunk *chunk;
  double *free, *end;
} Top;

/* An attribute, and its entries if it is an array that has been looked at. */
typedef struct {
  Object *object;
  View view;
} Fetched;

/* One call from Python. Compiled code sets no attribute, so each is kept, for two owners. */
typedef struct {
  Top top;
  Chunk *chunks;
  Object *held, *owners[ATTRIBUTES][2];
  Fetched fetched[ATTRIBUTES][2];
  const char *line;
  jmp_buf exit;
} Call;

/* The last two axes of an elementwise loop. Its result is the first operand. */
typedef struct {
  long rows, columns, down[OPERANDS], across[OPERANDS];
  double *at[OPERANDS];
  const double *numbers;
} Grid;
typedef void Loop(const Grid *);
typedef Object *Entry(Call *, Object *);

#pragma GCC visibility push(hidden)

/* bridge.c */
extern Entry *const entries[];
extern Object *objects[], *none;
__attribute__((noreturn)) void fail(Call *c, const char *why);
Object *attribute(Call *c, Object *owner, long slot, long name);
void array_attribute(Call *c, View *out, Object *owner, long slot, long name, long rank);
Object *item(Call *c, Object *sequence, long place);
Object *tuple(Call *c, long count, Object *const *items);
Object *call(Call *c, Object *function, Object *arguments);
double as_float(Call *c, Object *number);
long as_int(Call *c, Object *number);
long as_bool(Call *c, Object *object);
void as_view(Call *c, View *out, Object *array, long rank);
Object *from_float(Call *c, double number);
Object *from_int(Call *c, long number);
Object *from_bool(Call *c, long number);
Object *from_view(Call *c, const View *in, long rank, long type);
void call_model(Call *c, Object *kernel, const View *signature, long inputs, long outputs, View **all);

/* arrays.c */
void allocate(Call *c, View *out, long first, long second, long third);
void filled(Call *c, View *out, long first, long second, long third, double value);
void evaluate(Call *c, Loop *loop, long count, View **all, const double *numbers);
void store(Call *c, Loop *loop, long count, View **all, const double *numbers);
void fold(Call *c, Loop *loop, long count, View **all, const double *numbers, long axes, double first);
void copy(const Grid *grid);
void cut(View *out, const View *in, long axis, long start, long stop);
void pick(Call *c, View *out, const View *in, long axis, long place);
void new_axis(View *out, const View *in, long axis);
void reverse(View *out, const View *in, long axis);
void transpose(View *out, const View *in, long first, long second, long third);
void diagonal(View *out, const View *in);
void reshape(Call *c, View *out, const View *in, long first, long second, long third);
void join(Call *c, long count, View **all, long axis);
void take(Call *c, View *out, const View *in, long axis, const View *places);
void put(Call *c, const View *into, long axis, const View *places, const View *values);
double *element(Call *c, const View *in, long first, long second, long third, long writes);
void cumsum(Call *c, View *out, const View *in, long axis);
void nonzero(Call *c, View *out, const View *in);
void argsort(Call *c, View *out, const View *in);

/* dense.c */
void product(Call *c, View *out, const View *left, const View *right);
void supports(Call *c, View *out, const View *directions, const View *generators);
void radii(Call *c, View *out, const View *generators);
void solved(Call *c, View *out, const View *matrix, const View *sides);
void inverse_root(Call *c, View *out, const View *matrix);
void eigenvectors(Call *c, View *values, View *vectors, const View *matrix);
void least_distance(Call *c, View *out, const View *gram, const View *lower, const View *upper,
                    const View *start);

#pragma GCC visibility pop

#define HIDDEN __attribute__((visibility("hidden")))
#define INLINE static inline __attribute__((always_inline))
#define END 0x7fffffffffffffff /* of a slice that has none */

/* These pass NaN on, as NumPy's do. */
static inline double maximum(double a, double b) { double m = a > b ? a : b; return a != a ? a : m; }
static inline double minimum(double a, double b) { double m = a < b ? a : b; return a != a ? a : m; }
/* The same for a running extreme, which seldom changes. */
static inline double raised(double a, double b) { return __builtin_expect(b <= a, 1) ? a : maximum(a, b); }
static inline double lowered(double a, double b) { return __builtin_expect(b >= a, 1) ? a : minimum(a, b); }
/* These pass over it. */
static inline double larger(double a, double b) { double m = a > b ? a : b; return b != b ? a : m; }
static inline double smaller(double a, double b) { double m = a < b ? a : b; return b != b ? a : m; }
static inline double modulo(double a, double b) { double m = fmod(a, b); return m * b < 0 ? m + b : m; }
static inline double square(double a) { return a * a; }
