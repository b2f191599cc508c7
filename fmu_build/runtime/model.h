/* What the generated model.c gives to the runtime.
 *
 * Every number of a model lives in one array of doubles, v. Slot 0 is the time. The continuous
 * states follow, then their derivatives, then everything else. */
#ifndef MODEL_H
#define MODEL_H

#include <stddef.h>

#include "prefix.h"
#include "sparse_lu.h"

/* Generated equations: read v, write result, and use work as scratch. */
typedef void Equations(const double *v, double *result, double *work);

/* A part of long equations. Inlining would join the parts again, and slow the compiler. */
#ifdef __GNUC__
#define PIECE __attribute__((noinline)) static void
#else
#define PIECE static void
#endif

typedef enum {
    ACCESS_STORED,   /* read-only, and always up to date */
    ACCESS_COMPUTED, /* read-only, and evaluated on demand */
    ACCESS_START,    /* settable until initialisation ends */
    ACCESS_INPUT,    /* settable at any time */
    ACCESS_INDICATOR /* read-only, and not in v: its slot is n_slots plus its number */
} Access;

typedef enum { TYPE_REAL, TYPE_INTEGER, TYPE_BOOLEAN } Type;

typedef struct {
    const char *name;
    int slot;
    Type type;
    Access access;
    int is_state;
    int in_jacobian;  /* whether a new value outdates the solver's Jacobian */
    int has_partials; /* whether it is a derivative or an output */
} Variable;

/* What happens when a condition stops holding. */
typedef enum {
    CHECK_DOMAIN, /* an error that is about a NaN */
    CHECK_ERROR,
    CHECK_WARNING,
    CHECK_TERMINATE,
    CHECK_WHEN /* terminates, but only if the condition has held before */
} CheckKind;

typedef struct {
    CheckKind kind;
    const char *message;
} Check;

typedef struct {
    int n;
    const Check *items;
    Equations *evaluate; /* 1 for each condition that holds */
    int slot;            /* from here on, v remembers which of them failed */
} Checks;

/* One nonzero of d(derivatives, outputs) / d(time, states, inputs). */
typedef struct {
    int row_slot;
    int column_slot;
    int lu_entry; /* its place in the LU pattern, or -1 outside the state Jacobian */
} Partial;

/* The operations of a tape. All but the first two read nodes. */
typedef enum {
    TAPE_CONSTANT,  /* constants[first] */
    TAPE_PARAMETER, /* v[first] */
    TAPE_ASSIGN, TAPE_ADD, TAPE_SUB, TAPE_MUL, TAPE_DIV, TAPE_NEG, TAPE_TWICE, TAPE_INV, TAPE_SQ,
    TAPE_SQRT, TAPE_POW, TAPE_EXP, TAPE_LOG, TAPE_SIN, TAPE_COS, TAPE_TAN, TAPE_ASIN, TAPE_ACOS,
    TAPE_ATAN, TAPE_SINH, TAPE_COSH, TAPE_TANH, TAPE_ATAN2, TAPE_FMIN, TAPE_FMAX, TAPE_FABS,
    TAPE_SIGN, TAPE_FLOOR, TAPE_CEIL, TAPE_LT, TAPE_LE, TAPE_EQ, TAPE_NE, TAPE_NOT, TAPE_AND,
    TAPE_OR, TAPE_IF_ELSE_ZERO
} Operation;

typedef struct {
    Operation operation;
    int first;
    int second;
} Instruction;

/* An entry of the Jacobian that parameters alone do not decide. */
typedef struct {
    int node;
    int row;
    int column;
    int lu_entry;
} TapeEntry;

/* The model's switches as data, for enclosure.h. Its nodes are the time, the states, the held
 * slots, and then the result of each operation. It has no roots if no switch can act in a step. */
typedef struct {
    int uses_time;
    int n_held;
    const int *held; /* inputs and switches on time, which are constant over a step */
    const double *constants;
    int n_operations;
    int n_for_switches; /* the first so many give the roots, and the others the entries */
    const Instruction *operations;
    int n_roots;
    const int *roots; /* the outermost switches of the derivatives and the checks */
    int n_entries;
    const TapeEntry *entries; /* only for exponential steps */
} Tape;

typedef struct {
    const char *guid;
    int n_slots;
    int n_work;
    int n_variables;
    const Variable *variables; /* indexed by value reference */
    const double *start;       /* v after instantiation */

    /* A continuous model. */
    int n_states;
    int uses_time;
    double tolerance;
    const double *nominals;
    const char *const *state_names;
    Equations *initialize; /* calculated parameters and starts, into v */
    Equations *derivatives;
    Equations *observe; /* derivatives and algebraic variables, into v */
    Equations *partials;
    int n_partials;
    const Partial *partial_places;
    LuPattern pattern;

    /* Only a model that suits exponential steps has these. A row is nonlinear unless it is linear
     * in the states, with constant factors. `jacobian_product` gives the nonlinear rows of J d,
     * from d, padded as in dense.h, and then J on the pattern. */
    int n_nonlinear;
    const int *nonlinear_rows; /* in ascending order */
    Equations *jacobian_product;
    Equations *jacobian_diagonal;

    Tape tape;

    Checks at_start; /* conditions on parameters */
    Checks always;

    /* The derivatives read each switch on time from a slot, which keeps its value until the next
     * time event. schedule writes those slots, and from v[event_slot] on the time at which each
     * switch acts next. */
    Equations *schedule;
    int n_events;
    int event_slot;

    /* Model exchange. The equations keep the value of relation k between v[relation_slot + 2 k]
     * and the slot after it. Equal bounds freeze it, and infinite ones leave it free. `relations`
     * gives the values that their operands now call for. floor() and the like count as relations. */
    Equations *relations;
    int n_relations;
    int relation_slot;
    Equations *indicators;
    int n_indicators;

    /* A sampled model: sample runs at every multiple of v[period_slot] from v[onset_slot] on. */
    void (*sample)(double *v, double *work);
    int period_slot;
    int onset_slot;
} Model;

extern const Model model;

#endif
