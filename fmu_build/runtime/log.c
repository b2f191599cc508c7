/* The log of an instance, and the refusal of a call in the wrong mode. */
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "instance.h"

static const char *const STATUS_CATEGORIES[] = {"", "logStatusWarning", "logStatusDiscard",
                                                "logStatusError"};

static void emit(Instance *self, Status status, const char *category, const char *format,
                 va_list arguments) {
    char message[1024];
    vsnprintf(message, sizeof message, format, arguments);
    if (self->logger.callback) {
        self->logger.write(self, status, category, message);
    }
}

Status report(Instance *self, Status status, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    emit(self, status, STATUS_CATEGORIES[status], format, arguments);
    va_end(arguments);
    return status;
}

Status not_offered(Instance *self, const char *what) {
    return self ? refuse(self, "This FMU does not offer %s.", what) : STATUS_ERROR;
}

void escape_message(char escaped[ESCAPED_SIZE], const char *message, const char *special) {
    char *to = escaped;
    for (; *message && to < escaped + ESCAPED_SIZE - 2; *to++ = *message++) {
        if (strchr(special, *message)) {
            *to++ = *message;
        }
    }
    *to = '\0';
}

void trace(Instance *self, int category, const char *format, ...) {
    if (self->logging & category) {
        va_list arguments;
        va_start(arguments, format);
        emit(self, STATUS_OK, category == LOG_CALLS ? "logCalls" : "logSolver", format, arguments);
        va_end(arguments);
    }
}

static const char *mode_name(int mode) {
    switch (mode) {
    case MODE_INSTANTIATED: return "before initialisation";
    case MODE_INITIALIZATION: return "in initialisation mode";
    case MODE_EVENT: return "in event mode";
    case MODE_CONTINUOUS: return "in continuous-time mode";
    case MODE_STEPPING: return "in a running co-simulation";
    case MODE_TERMINATED: return "after termination";
    default: return "after a failed step; reset the FMU or restore a saved state";
    }
}

int check_call(Instance *self, int modes, const char *function) {
    if (!self) {
        return 0;
    }
    trace(self, LOG_CALLS, "%s", function);
    if (!(self->state->mode & modes)) {
        refuse(self, "%s is not allowed %s.", function, mode_name(self->state->mode));
        return 0;
    }
    return 1;
}

Status set_logging(Instance *self, int on, size_t n, const char *const categories[]) {
    int chosen = n ? 0 : LOG_CALLS | LOG_SOLVER;
    for (size_t i = 0; i < n; i++) {
        const char *category = categories && categories[i] ? categories[i] : "";
        if (!strcmp(category, "logCalls")) {
            chosen |= LOG_CALLS;
        } else if (!strcmp(category, "logSolver")) {
            chosen |= LOG_SOLVER;
        } else if (strcmp(category, STATUS_CATEGORIES[STATUS_WARNING]) &&
                   strcmp(category, STATUS_CATEGORIES[STATUS_DISCARD]) &&
                   strcmp(category, STATUS_CATEGORIES[STATUS_ERROR])) {
            return refuse(self, "There is no log category \"%s\".", category);
        }
    }
    self->logging = on ? self->logging | chosen : self->logging & ~chosen;
    return STATUS_OK;
}
