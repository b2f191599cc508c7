#include "enclosure.h"

#define PI 3.14159265358979323846

typedef enum { NEGATIVE, POSITIVE, UNDEFINED, EITHER } Side;

static inline double spread(Enclosure a) { return enclosure_spread(&a); }

static inline double lower(Enclosure a) { return a.centre - spread(a); }

static inline double upper(Enclosure a) { return a.centre + spread(a); }

static inline int is_zero(Enclosure a) { return a.centre == 0.0 && spread(a) == 0.0; }

size_t enclosure_scratch(void) {
    const size_t nodes = (size_t)(enclosure_variables() + model.tape.n_operations);
    return model.tape.n_roots ? nodes * sizeof(Enclosure) / sizeof(double) + 1 : 0;
}

static inline Enclosure point(double value) {
    const Enclosure result = {value, 0.0, 0.0, 0.0, 0, 0, -1};
    return result;
}

static inline Enclosure interval(double low, double high) {
    const int is_bounded = isfinite(low) && isfinite(high);
    Enclosure result = point(is_bounded ? 0.5 * (low + high) : 0.0);
    result.radius = is_bounded ? 0.5 * fabs(high - low) : INFINITY;
    return result;
}

static inline unsigned mix(unsigned hash, unsigned item) {
    hash = (hash ^ hash >> 15) * 0x9E3779B1u + item;
    return (hash ^ hash >> 13) * 0x85EBCA6Bu;
}

/* The value, now also decided by the switches that decide `cause`. */
static inline Enclosure after(Enclosure value, Enclosure cause) {
    value.branches = mix(value.branches, cause.branches);
    value.may_switch |= cause.may_switch;
    return value;
}

static inline Enclosure on_side(Enclosure value, Side side) {
    value.branches = mix(value.branches, 1u + (unsigned)side);
    value.may_switch |= side == EITHER;
    return value;
}

/* Smooth operations */

static inline Enclosure negative(Enclosure a) {
    a.centre = -a.centre;
    a.slope = -a.slope;
    a.origin = -1;
    return a;
}

static inline Enclosure sum(Enclosure a, Enclosure b) {
    a.origin = is_zero(a) ? b.origin : is_zero(b) ? a.origin : -1;
    a.centre += b.centre;
    a.slope += b.slope;
    a.radius += b.radius;
    a.resolution += b.resolution;
    return after(a, b);
}

/* An inactive limiter passes its input on, and the difference of the two is exactly zero. */
static inline Enclosure difference(Enclosure a, Enclosure b) {
    const int are_one = a.origin >= 0 && a.origin == b.origin;
    return are_one ? after(after(point(0.0), a), b) : sum(a, negative(b));
}

static inline Enclosure product(Enclosure a, Enclosure b) {
    if (is_zero(a) || is_zero(b)) {
        return after(point(0.0), is_zero(a) ? a : b);
    }
    Enclosure result = point(a.centre * b.centre);
    if (spread(a) != 0.0 || spread(b) != 0.0) {
        result.slope = a.centre * b.slope + b.centre * a.slope;
        result.radius =
            fabs(a.centre) * b.radius + fabs(b.centre) * a.radius + spread(a) * spread(b);
        if (!isfinite(spread(result))) {
            const double side = result.centre;
            const int keeps_sign = spread(a) < fabs(a.centre) && spread(b) < fabs(b.centre);
            result = isnan(side) || (isinf(side) && keeps_sign) ? point(side)
                                                                : interval(-INFINITY, INFINITY);
        } else {
            result.resolution = fabs(a.centre) * b.resolution + fabs(b.centre) * a.resolution;
        }
    }
    return after(after(result, a), b);
}

/* A function of a, from its value and derivative at the centre, a bound on its second derivative,
 * and its extremes. The result is the tangent with Taylor's remainder, unless that is the wider. */
static inline Enclosure function_of(Enclosure a, double value, double derivative, double curvature,
                                    double one_extreme, double other_extreme) {
    Enclosure result = point(value);
    if (spread(a) != 0.0 && (!isnan(one_extreme) || !isnan(other_extreme))) {
        const Enclosure range = interval(one_extreme, other_extreme);
        result.slope = derivative * a.slope;
        result.radius = fabs(derivative) * a.radius + 0.5 * curvature * spread(a) * spread(a);
        result = result.radius <= range.radius && isfinite(result.radius) ? result : range;
        result.resolution = isfinite(derivative) ? fabs(derivative) * a.resolution : 0.0;
    }
    return after(result, a);
}

static Enclosure unbounded(Enclosure a) { return after(interval(-INFINITY, INFINITY), a); }

static Enclosure reciprocal(Enclosure a) {
    const double x = a.centre, nearest = fabs(x) - spread(a);
    if (spread(a) != 0.0 && nearest <= 0.0) {
        return unbounded(a);
    }
    return function_of(a, 1.0 / x, -1.0 / (x * x), 2.0 / (nearest * nearest * nearest),
                       1.0 / lower(a), 1.0 / upper(a));
}

static Enclosure quotient(Enclosure a, Enclosure b) {
    Enclosure result = product(a, reciprocal(b));
    if (spread(a) == 0.0 && spread(b) == 0.0) {
        result.centre = a.centre / b.centre; /* the last digit may decide a switch */
    }
    return result;
}

static Enclosure square(Enclosure a) {
    const double x = a.centre, nearest = fabs(x) > spread(a) ? fabs(x) - spread(a) : 0.0;
    const double farthest = fabs(x) + spread(a);
    return function_of(a, x * x, 2.0 * x, 2.0, isnan(x) ? x : nearest * nearest,
                       farthest * farthest);
}

/* The lower end of the part of a that is not negative. Of the rest, the solver reports the NaN. */
static double lower_in_domain(Enclosure a) {
    return lower(a) < 0.0 && upper(a) >= 0.0 ? 0.0 : lower(a);
}

static Enclosure square_root(Enclosure a) {
    const double root = sqrt(a.centre), low = sqrt(lower_in_domain(a));
    return function_of(a, root, 0.5 / root, 0.25 / (low * low * low), low, sqrt(upper(a)));
}

static Enclosure exponential(Enclosure a) {
    const double value = exp(a.centre), high = exp(upper(a));
    return function_of(a, value, value, high, exp(lower(a)), high);
}

static Enclosure logarithm(Enclosure a) {
    const double low = lower_in_domain(a);
    return function_of(a, log(a.centre), 1.0 / a.centre, 1.0 / (low * low), log(low),
                       log(upper(a)));
}

static Enclosure power(Enclosure a, Enclosure exponent) {
    if (spread(exponent) != 0.0) {
        return exponential(product(exponent, logarithm(a)));
    }
    const double p = exponent.centre, x = a.centre;
    const double low = p == floor(p) ? lower(a) : lower_in_domain(a), high = upper(a);
    double extremes[2] = {pow(low, p), pow(high, p)};
    if (low < 0.0 && high > 0.0 && p != 0.0) {
        if (p < 0.0) {
            return after(unbounded(a), exponent);
        }
        const double least = fmin(0.0, extremes[0]);
        extremes[1] = fmax(extremes[0], extremes[1]);
        extremes[0] = least;
    }
    const double curvature =
        fabs(p * (p - 1.0)) * fmax(pow(fabs(low), p - 2.0), pow(fabs(high), p - 2.0));
    return after(
        function_of(a, pow(x, p), p * pow(x, p - 1.0), curvature, extremes[0], extremes[1]),
        exponent);
}

static Enclosure sinusoid(Enclosure a, double value, double derivative) {
    return isnan(value) ? after(point(value), a) : function_of(a, value, derivative, 1.0, -1.0, 1.0);
}

static Enclosure sine(Enclosure a) { return sinusoid(a, sin(a.centre), cos(a.centre)); }

static Enclosure cosine(Enclosure a) { return sinusoid(a, cos(a.centre), -sin(a.centre)); }

static Enclosure arcsine(Enclosure a) {
    const double x = a.centre, farthest = fmin(fabs(x) + spread(a), 1.0);
    if (!(fabs(x) - spread(a) <= 1.0)) {
        return after(point(NAN), a);
    }
    return function_of(a, asin(x), 1.0 / sqrt(1.0 - x * x), pow(1.0 - farthest * farthest, -1.5),
                       asin(fmax(lower(a), -1.0)), asin(fmin(upper(a), 1.0)));
}

static Enclosure arctangent(Enclosure a) {
    const double x = a.centre;
    return function_of(a, atan(x), 1.0 / (1.0 + x * x), 0.65, atan(lower(a)), atan(upper(a)));
}

static Enclosure hyperbolic_tangent(Enclosure a) {
    const double value = tanh(a.centre);
    return function_of(a, value, 1.0 - value * value, 0.77, tanh(lower(a)), tanh(upper(a)));
}

/* (exp(a) + sign * exp(-a)) / 2 */
static Enclosure hyperbolic(Enclosure a, double sign) {
    return product(point(0.5), sum(exponential(a), product(point(sign), exponential(negative(a)))));
}

/* Switches. One that keeps its branch hides the switches in the operands that it does not use. */

static inline Side side_of(Enclosure a, Side of_zero) {
    const double low = lower(a), high = upper(a);
    if (isnan(a.centre)) {
        return UNDEFINED;
    }
    if (low > 0.0 || (low == 0.0 && of_zero == POSITIVE)) {
        return POSITIVE;
    }
    if (high < 0.0 || (high == 0.0 && of_zero == NEGATIVE)) {
        return NEGATIVE;
    }
    return low > -a.resolution ? POSITIVE : high < a.resolution ? NEGATIVE : EITHER;
}

/* What takes one of two constant values. Where its side is known, no other switch matters. */
static Enclosure step(Side side, double if_negative, double if_positive) {
    const Enclosure value = side == EITHER      ? interval(if_negative, if_positive)
                            : side == UNDEFINED ? point(NAN)
                            : side == POSITIVE  ? point(if_positive)
                                                : point(if_negative);
    return on_side(value, side);
}

static Enclosure maximum(Enclosure a, Enclosure b) {
    const Side side = side_of(difference(a, b), POSITIVE);
    if (side == EITHER) {
        Enclosure result = interval(fmax(lower(a), lower(b)), fmax(upper(a), upper(b)));
        result.resolution = fmax(a.resolution, b.resolution);
        return on_side(result, side);
    }
    return on_side(side == POSITIVE || isnan(a.centre) ? a : b, side);
}

static Enclosure minimum(Enclosure a, Enclosure b) {
    const Side side = side_of(difference(b, a), POSITIVE);
    if (side == EITHER) {
        return negative(maximum(negative(a), negative(b)));
    }
    return on_side(side == POSITIVE || isnan(a.centre) ? a : b, side);
}

static Enclosure absolute(Enclosure a) {
    const Side side = side_of(a, POSITIVE);
    if (side == EITHER) {
        Enclosure result = interval(0.0, fabs(a.centre) + spread(a));
        result.resolution = a.resolution;
        return on_side(result, side);
    }
    return on_side(side == NEGATIVE ? negative(a) : a, side);
}

static Enclosure sign(Enclosure a) {
    if (is_zero(a)) {
        return after(point(0.0), a);
    }
    return step(side_of(a, lower(a) == 0.0 ? NEGATIVE : POSITIVE), -1.0, 1.0);
}

static Enclosure rounded_down(Enclosure a) {
    const double low = floor(lower(a)), high = floor(upper(a));
    const double whole = low == high ? low : floor(lower(a) + a.resolution);
    if (isnan(a.centre)) {
        return step(UNDEFINED, 0.0, 0.0);
    }
    if (low != high && !(upper(a) - a.resolution < whole + 1.0)) {
        return on_side(interval(low, high), EITHER);
    }
    Enclosure result = point(whole);
    result.branches = isfinite(whole) ? mix(1u, (unsigned)(long)fmod(whole, 1e9)) : 0;
    return result;
}

/* POSITIVE if a is not zero. */
static Side truth_of(Enclosure a) {
    if (is_zero(a) || isnan(a.centre)) {
        return is_zero(a) ? NEGATIVE : UNDEFINED;
    }
    return fabs(a.centre) > spread(a) || spread(a) < a.resolution ? POSITIVE : EITHER;
}

/* `and` if the dominant truth value is NEGATIVE, and `or` if it is POSITIVE. */
static Enclosure connective(Enclosure a, Enclosure b, Side dominant) {
    const Side first = truth_of(a), second = truth_of(b);
    const Side side = first == dominant || second == dominant ? dominant
                      : first > second                        ? first
                                                              : second;
    return step(side, 0.0, 1.0);
}

static Enclosure if_else_zero(Enclosure condition, Enclosure a) {
    const Side side = truth_of(condition);
    if (side == EITHER) {
        return on_side(interval(fmin(lower(a), 0.0), fmax(upper(a), 0.0)), side);
    }
    return side == POSITIVE ? on_side(a, side) : step(side, 0.0, 0.0);
}

/* The angle jumps on the negative x axis. */
static Enclosure angle(Enclosure y, Enclosure x) {
    if (spread(x) == 0.0 && spread(y) == 0.0) {
        return after(after(point(atan2(y.centre, x.centre)), x), y);
    }
    if (lower(x) > 0.0) {
        return arctangent(quotient(y, x));
    }
    const Side side = side_of(y, POSITIVE);
    Enclosure axis = step(side, -0.5 * PI, 0.5 * PI);
    axis.branches = x.centre < 0.0 ? axis.branches : 0;
    return difference(axis, arctangent(quotient(x, y)));
}

static inline Enclosure apply(Operation operation, Enclosure a, Enclosure b) {
    switch (operation) {
    case TAPE_ADD: return sum(a, b);
    case TAPE_SUB: return difference(a, b);
    case TAPE_MUL: return product(a, b);
    case TAPE_DIV: return quotient(a, b);
    case TAPE_NEG: return negative(a);
    case TAPE_TWICE: return product(point(2.0), a);
    case TAPE_INV: return reciprocal(a);
    case TAPE_SQ: return square(a);
    case TAPE_SQRT: return square_root(a);
    case TAPE_POW: return power(a, b);
    case TAPE_EXP: return exponential(a);
    case TAPE_LOG: return logarithm(a);
    case TAPE_SIN: return sine(a);
    case TAPE_COS: return cosine(a);
    case TAPE_TAN: return quotient(sine(a), cosine(a));
    case TAPE_ASIN: return arcsine(a);
    case TAPE_ACOS: return difference(point(0.5 * PI), arcsine(a));
    case TAPE_ATAN: return arctangent(a);
    case TAPE_SINH: return hyperbolic(a, -1.0);
    case TAPE_COSH: return hyperbolic(a, 1.0);
    case TAPE_TANH: return hyperbolic_tangent(a);
    case TAPE_ATAN2: return angle(a, b);
    case TAPE_FMIN: return minimum(a, b);
    case TAPE_FMAX: return maximum(a, b);
    case TAPE_FABS: return absolute(a);
    case TAPE_SIGN: return sign(a);
    case TAPE_FLOOR: return rounded_down(a);
    case TAPE_CEIL: return negative(rounded_down(negative(a)));
    case TAPE_LT: return step(side_of(difference(b, a), NEGATIVE), 0.0, 1.0);
    case TAPE_LE: return step(side_of(difference(b, a), POSITIVE), 0.0, 1.0);
    case TAPE_EQ: return step(truth_of(difference(a, b)), 1.0, 0.0);
    case TAPE_NE: return step(truth_of(difference(a, b)), 0.0, 1.0);
    case TAPE_NOT: return step(truth_of(a), 1.0, 0.0);
    case TAPE_AND: return connective(a, b, NEGATIVE);
    case TAPE_OR: return connective(a, b, POSITIVE);
    case TAPE_IF_ELSE_ZERO: return if_else_zero(a, b);
    default: return a;
    }
}

Enclosure enclose(Enclosure *nodes, int n, const double *v) {
    const Tape *tape = &model.tape;
    const int first = enclosure_variables();
    for (int k = 0; k < first; k++) {
        nodes[k].origin = k;
    }
    for (int k = 0; k < n; k++) {
        const Instruction *at = &tape->operations[k];
        Enclosure *node = &nodes[first + k];
        if (at->operation == TAPE_CONSTANT) {
            *node = point(tape->constants[at->first]);
        } else if (at->operation == TAPE_PARAMETER) {
            *node = point(v[at->first]);
        } else {
            *node = apply(at->operation, nodes[at->first], nodes[at->second]);
        }
        node->origin = node->origin < 0 ? first + k : node->origin;
    }
    Enclosure all = point(0.0);
    for (int k = 0; k < tape->n_roots; k++) {
        all = after(all, nodes[tape->roots[k]]);
    }
    return all;
}
