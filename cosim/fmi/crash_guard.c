/* Calling into an FMU so that its crash ends the call, and not the process. For POSIX systems. */
#include <setjmp.h>
#include <signal.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define EXPORT __attribute__((visibility("default")))
#define HANDLER_STACK_SIZE (1 << 17)

static const int fatal_signals[] = {SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGABRT};
enum { N_SIGNALS = sizeof fatal_signals / sizeof *fatal_signals };

static struct sigaction previous_actions[N_SIGNALS];
static int (*holds_interpreter_lock)(void);
static __thread sigjmp_buf *landing; /* of the guarded call that this thread is in */
static __thread int has_handler_stack;

EXPORT int unguarded_instances; /* FMUs that are open in a way that no guard can cover */

static void announce(const char *text) {
    const ssize_t ignored = write(STDERR_FILENO, text, strlen(text));
    (void)ignored;
}

static void pass_on(int number, siginfo_t *info, void *context) {
    int k = 0;
    while (fatal_signals[k] != number) {
        k++;
    }
    const struct sigaction *previous = &previous_actions[k];
    if (previous->sa_flags & SA_SIGINFO) {
        previous->sa_sigaction(number, info, context);
    } else {
        sigaction(number, previous, NULL);
        raise(number);
    }
}

static void on_fatal_signal(int number, siginfo_t *info, void *context) {
    if (landing && !holds_interpreter_lock()) {
        announce("An FMU has crashed.\n"); /* at once, since it may have damaged the process */
        siglongjmp(*landing, number);
    }
    if (landing || unguarded_instances) {
        announce("An FMU has probably crashed, and takes Python with it. Only under the default "
                 "importer can Python survive that.\n");
    }
    pass_on(number, info, context);
}

static void on_process_exit(void) {
    if (landing) {
        announce("An FMU has called exit(), and takes Python with it.\n");
        _exit(1); /* its own status may claim success */
    }
}

/* Take over the fatal signals, also from a handler that was installed since the last call. */
EXPORT void guard_install(int (*holds_lock)(void)) {
    if (!holds_interpreter_lock) {
        atexit(on_process_exit);
    }
    holds_interpreter_lock = holds_lock;
    struct sigaction action = {.sa_sigaction = on_fatal_signal,
                               .sa_flags = SA_SIGINFO | SA_NODEFER | SA_ONSTACK};
    for (int k = 0; k < N_SIGNALS; k++) {
        struct sigaction current;
        sigaction(fatal_signals[k], &action, &current);
        if (current.sa_sigaction != on_fatal_signal) {
            previous_actions[k] = current;
        }
    }
}

/* A handler needs a stack of its own to run after a stack overflow. */
static void provide_handler_stack(void) {
    stack_t stack;
    if (!sigaltstack(NULL, &stack) && (stack.ss_flags & SS_DISABLE)) {
        stack = (stack_t){.ss_sp = malloc(HANDLER_STACK_SIZE), .ss_size = HANDLER_STACK_SIZE};
        if (stack.ss_sp) {
            sigaltstack(&stack, NULL);
        }
    }
    has_handler_stack = 1;
}

/* On x86-64 and ARM64, integers and pointers are passed in one sequence, and doubles in another.
 * So this one signature forwards that of every FMI function; surplus arguments are never read. */
typedef uintptr_t Word;
#define PARAMETERS                                                                                 \
    Word a, Word b, Word c, Word d, Word e, Word f, Word g, Word h, Word i, Word j, Word k,        \
        Word l, Word m, double w, double x, double y, double z

typedef struct {
    Word (*function)(PARAMETERS);
    int *signal; /* gets the number of a fatal signal; while it holds one, nothing is called */
} Target;

EXPORT Word guard_call(const Target *target, PARAMETERS) {
    if (*target->signal) {
        return 0;
    }
    if (!has_handler_stack) {
        provide_handler_stack();
    }
    sigjmp_buf here, *const outer = landing;
    const int number = sigsetjmp(here, 0);
    if (number) {
        landing = outer;
        *target->signal = number;
        return 0;
    }
    landing = &here;
    const Word result = target->function(a, b, c, d, e, f, g, h, i, j, k, l, m, w, x, y, z);
    landing = outer;
    return result;
}
