/* The way between Python and compiled code. It uses only the stable binary interfaces of Python and
   NumPy, so it needs the headers of neither. The interpreter's lock is held throughout. */

#include <stdlib.h>
#include <string.h>

extern Object *PyExc_ValueError, *PyErr_Occurred(void), *PyErr_NoMemory(void);
extern Object *PyErr_Format(Object *, const char *, ...), *PyObject_GetAttr(Object *, Object *);
extern Object *PyObject_CallObject(Object *, Object *), *PySequence_GetItem(Object *, long);
extern Object *PyFloat_FromDouble(double), *PyLong_FromLong(long), *PyBool_FromLong(long);
extern Object *PyTuple_New(long), *PyList_New(long), *PyCFunction_NewEx(void *, Object *, Object *);
extern int PyTuple_SetItem(Object *, long, Object *), PyList_Append(Object *, Object *);
extern Object *PyByteArray_FromStringAndSize(const char *, long);
extern char *PyByteArray_AsString(Object *);
extern void *PyCapsule_GetPointer(Object *, const char *);
extern int PyObject_IsTrue(Object *);
extern double PyFloat_AsDouble(Object *);
extern long PyLong_AsLong(Object *);
extern void Py_IncRef(Object *), Py_DecRef(Object *);

/* The first of `objects`, in the order of `program.py`. */
enum { NONE, NDARRAY, FLOAT64, INT64, BOOL, AS_FLOATS, NUMPY_API };
enum { NEW_FROM_DESCR = 94 }; /* its place in NumPy's table of functions */
typedef Object *NewArray(Object *, Object *, int, const long *, const long *, void *, int, Object *);
static NewArray *new_array;

typedef struct { /* NumPy's PyArrayObject_fields, from the last word of Python's header on */
  Object *type;
  double *data;
  int rank;
  long *sizes, *strides;
  Object *base, *dtype;
  int flags;
} Fields;
enum { PACKED = 1, ALIGNED = 0x100, WRITEABLE = 0x400 };

struct Chunk {
  Chunk *next;
  long size;
};
enum { CHUNK = 1 << 19, KEPT_CHUNKS = 8, SLACK = 32 }; /* a kernel may reach SLACK beyond an array */

Object *none;
static Chunk *spare;
static long spares;

void fail(Call *c, const char *why) {
  if (!PyErr_Occurred()) PyErr_Format(PyExc_ValueError, "%s, at %s", why, c->line);
  longjmp(c->exit, 1);
}

static Chunk *new_chunk(Call *c, long size) {
  Chunk *chunk = spare;
  if (chunk && size <= CHUNK) return spare = chunk->next, spares--, chunk;
  if (size < CHUNK) size = CHUNK;
  if (!(chunk = malloc(sizeof(Chunk) + 64 + (size + SLACK) * sizeof(double)))) {
    PyErr_NoMemory();
    fail(c, "");
  }
  return chunk->size = size, chunk;
}

static void use_next_chunk(Call *c, long count) {
  Chunk **next = c->top.chunk ? &c->top.chunk->next : &c->chunks;
  if (!*next || (*next)->size < count) {
    Chunk *added = new_chunk(c, count);
    added->next = *next, *next = added;
  }
  double *first = (double *)(((unsigned long)(*next + 1) + 63) & -64);
  c->top = (Top){*next, first, first + (*next)->size};
}

INLINE double *reserve(Call *c, long count) {
  count = (count + 8) & -8;
  if (count > c->top.end - c->top.free) use_next_chunk(c, count);
  return (c->top.free += count) - count;
}

/* Keep a new reference until the call ends, or pass on the exception that there is instead. */
static Object *hold(Call *c, Object *object) {
  int failed = !object || PyList_Append(c->held, object);
  Py_DecRef(object);
  if (failed) fail(c, "Python gave no result");
  return object;
}

static Fields *fields(Object *object) { return (Fields *)((char *)object + HEADER - sizeof(Object *)); }

static Fetched *fetch(Call *c, Object *owner, long slot, long name) {
  Object **owners = c->owners[slot];
  long way = owners[0] && owners[0] != owner;
  Fetched *kept = &c->fetched[slot][way];
  if (owners[way] != owner) {
    kept->object = hold(c, PyObject_GetAttr(owner, objects[name]));
    kept->view.owner = 0, owners[way] = owner;
  }
  return kept;
}

Object *attribute(Call *c, Object *owner, long slot, long name) { return fetch(c, owner, slot, name)->object; }

void array_attribute(Call *c, View *out, Object *owner, long slot, long name, long rank) {
  Fetched *kept = fetch(c, owner, slot, name);
  if (!kept->view.owner) as_view(c, &kept->view, kept->object, rank);
  *out = kept->view;
}

Object *item(Call *c, Object *sequence, long place) { return hold(c, PySequence_GetItem(sequence, place)); }
Object *call(Call *c, Object *function, Object *arguments) { return hold(c, PyObject_CallObject(function, arguments)); }
Object *from_float(Call *c, double number) { return hold(c, PyFloat_FromDouble(number)); }
Object *from_int(Call *c, long number) { return hold(c, PyLong_FromLong(number)); }
Object *from_bool(Call *c, long number) { return hold(c, PyBool_FromLong(number)); }

Object *tuple(Call *c, long count, Object *const *items) {
  Object *made = PyTuple_New(count);
  for (long i = 0; made && i < count; i++) Py_IncRef(items[i]), PyTuple_SetItem(made, i, items[i]);
  return hold(c, made);
}

static double checked(Call *c, double number) {
  if (number == -1 && PyErr_Occurred()) fail(c, "");
  return number;
}

double as_float(Call *c, Object *number) { return checked(c, PyFloat_AsDouble(number)); }
long as_int(Call *c, Object *number) { return checked(c, PyLong_AsLong(number)); }
long as_bool(Call *c, Object *object) { return checked(c, PyObject_IsTrue(object)); }

/* What is not an aligned array of doubles is copied, and the copy is read-only. */
void as_view(Call *c, View *out, Object *array, long rank) {
  const Fields *f = fields(array);
  long is_plain = f->type == objects[NDARRAY] && f->flags & ALIGNED, count = 1;
  long is_whole = is_plain && f->flags & PACKED && (f->dtype == objects[INT64] || f->dtype == objects[BOOL]);
  if (!is_whole && !(is_plain && f->dtype == objects[FLOAT64]))
    f = fields(call(c, objects[AS_FLOATS], tuple(c, 1, &array)));
  if (f->rank != rank) fail(c, "an array does not have the rank of its annotation");
  *out = (View){f->data, {1, 1, 1}, {0, 0, 0}, objects, is_whole || !(f->flags & WRITEABLE)};
  for (long i = rank, axis = 3; axis--, i--; count *= f->sizes[i]) {
    out->size[axis] = f->sizes[i];
    out->stride[axis] = f->sizes[i] == 1 ? 0 : is_whole ? count : f->strides[i] / (long)sizeof(double);
  }
  if (!is_whole) return;
  out->at = (double *)PyByteArray_AsString(hold(c, PyByteArray_FromStringAndSize(0, (count + 1) * sizeof(double))));
  if (f->dtype == objects[BOOL]) while (count--) out->at[count] = ((char *)f->data)[count] != 0;
  else while (count--) out->at[count] = ((long *)f->data)[count];
}

Object *from_view(Call *c, const View *in, long rank, long type) {
  Py_IncRef(objects[type]);
  Object *array = hold(c, new_array(objects[NDARRAY], objects[type], rank, in->size + 3 - rank, 0, 0, 0, 0));
  void *data = fields(array)->data;
  long count = in->size[0] * in->size[1] * in->size[2];
  View flat;
  reshape(c, &flat, in, 1, 1, count);
  if (type == FLOAT64) memcpy(data, flat.at, count * sizeof(double));
  else if (type == BOOL) while (count--) ((char *)data)[count] = flat.at[count] != 0;
  else while (count--) ((long *)data)[count] = flat.at[count];
  return array;
}

/* Call a `Kernel`: at its address if it is compiled, and else through Python. */
void call_model(Call *c, Object *kernel, const View *signature, long inputs, long outputs, View **all) {
  typedef int Model(double **, double **, long long *, double *, int);
  enum { ADDRESS, ARGUMENTS, RESULTS, INTEGERS, NUMBERS, INPUTS, SIZES };
  const double *about = signature->at;
  if (inputs != about[INPUTS] || SIZES + inputs + outputs != signature->size[2])
    fail(c, "a kernel has other arguments or results");
  if (!about[ADDRESS]) {
    Object *given[inputs];
    for (long i = 0; i < inputs; i++) given[i] = from_view(c, all[i], 1, FLOAT64);
    Object *results = call(c, kernel, tuple(c, inputs, given));
    for (long i = 0; i < outputs; i++) as_view(c, all[inputs + i], item(c, results, i), 1);
    return;
  }
  for (long i = inputs; i < inputs + outputs; i++) allocate(c, all[i], 1, 1, about[SIZES + i]);
  Top top = c->top;
  double **given = (double **)reserve(c, about[ARGUMENTS]), **results = (double **)reserve(c, about[RESULTS]);
  for (long i = 0; i < outputs; i++) results[i] = all[inputs + i]->at;
  for (long i = 0; i < inputs; i++) {
    View flat;
    reshape(c, &flat, all[i], 1, 1, about[SIZES + i]);
    given[i] = flat.at;
  }
  Model *model = (Model *)(unsigned long)about[ADDRESS];
  if (model(given, results, (long long *)reserve(c, about[INTEGERS]), reserve(c, about[NUMBERS]), 0))
    fail(c, "a kernel failed");
  c->top = top;
}

static Object *attempt(Call *c, Entry *entry, Object *arguments) {
  if (setjmp(c->exit)) return 0;
  return entry(c, arguments);
}

static Object *run(Object *index, Object *arguments) {
  Call c;
  c.top = (Top){0, 0, 0}, c.chunks = 0, c.line = "";
  memset(c.owners, 0, sizeof c.owners);
  if (!(c.held = PyList_New(0))) return 0;
  Object *result = attempt(&c, entries[PyLong_AsLong(index)], arguments);
  Py_IncRef(result);
  Py_DecRef(c.held);
  for (Chunk *chunk; (chunk = c.chunks);) {
    c.chunks = chunk->next;
    if (chunk->size > CHUNK || spares == KEPT_CHUNKS) free(chunk);
    else chunk->next = spare, spare = chunk, spares++;
  }
  return result;
}

/* Take one of the objects that the code refers to. They are kept for ever. */
void refer(long place, Object *object) {
  Py_IncRef(objects[place] = object);
  if (place == NONE) none = object;
  if (place == NUMPY_API) new_array = ((NewArray **)PyCapsule_GetPointer(object, 0))[NEW_FROM_DESCR];
}

/* Return an entry as one of Python's built-in functions. */
Object *function(Object *index) {
  static struct { /* Python's PyMethodDef, with METH_VARARGS */
    const char *name;
    Object *(*method)(Object *, Object *);
    int flags;
    const char *doc;
  } method = {"translated", run, 1, 0};
  return PyCFunction_NewEx(&method, index, 0);
}
