/* The helpers that are copied into exported C. helpers.py has the same three. */

//: integral
/* Where the integrand has no value, as when it underflows to 0/0, it must have died away: gap is its height there. */
static double gauss_rule(routine f, double lo, double hi, const double *p, double start, double width, double *gap)
{
    static const double nodes[] = {
        0.1488743389816312, 0.4333953941292472, 0.6794095682990244, 0.8650633666889845, 0.9739065285171717};
    static const double weights[] = {
        0.2955242247147529, 0.2692667193099964, 0.2190863625159820, 0.1494513491505806, 0.0666713443086881};
    double total = 0, height = 0;
    int known = 0;
    for (int k = 0; k < 10; k++) {
        const double s = start + width * (1 + (k % 2 ? 1 : -1) * nodes[k / 2]) / 2;
        const double growth = exp(1.5707963267948966 * sinh(s)), rate = 1.5707963267948966 * cosh(s);
        double y = isinf(hi) ? lo + growth : hi - growth, slope = growth * rate;
        if (!isinf(lo) && !isinf(hi)) {
            y = s < 0 ? lo + (hi - lo) / (1 + 1 / growth) : hi - (hi - lo) / (1 + growth);
            slope = (hi - lo) * rate / (growth + 2 + 1 / growth);
        }
        const double value = f(y, p) * slope;
        if (isfinite(value)) total += weights[k / 2] * value, height = fmax(height, fabs(value)), known++;
    }
    if (known) *gap = fmax(*gap, known < 10 ? height : 0);
    return total * width / 2;
}

/* Adaptive Gauss rules after a double-exponential change of variable. NaN if they do not converge. */
static double integral(routine f, double lo, double hi, const double *p)
{
    enum { FIRST = 40, MOST = 2000 };
    double start[MOST], width[MOST], value[MOST], error[MOST], gap = NAN;
    if (!(lo < hi)) return lo > hi ? -integral(f, hi, lo, p) : lo == hi ? 0 : NAN;
    if ((isinf(lo) || isinf(hi)) && lo < 0 && 0 < hi) return integral(f, lo, 0, p) + integral(f, 0, hi, p);
    for (int k = 0; k < FIRST; k++) {
        start[k] = -5 + 0.25 * k, width[k] = 0.25, error[k] = INFINITY;
        value[k] = gauss_rule(f, lo, hi, p, start[k], width[k], &gap);
    }
    for (int count = FIRST;; count++) {
        double total = 0, size = 0, missed = 0;
        int worst = 0;
        for (int k = 0; k < count; k++) {
            total += value[k], size += fabs(value[k]), missed += error[k];
            if (error[k] > error[worst]) worst = k;
        }
        if (!(error[worst] > 1e-13 * size) || count == MOST)
            return missed <= 1e-7 * size && gap <= 1e-5 * size ? total : NAN;
        const double whole = value[worst], half = width[worst] / 2;
        start[count] = start[worst] + half, width[worst] = width[count] = half;
        value[worst] = gauss_rule(f, lo, hi, p, start[worst], half, &gap);
        value[count] = gauss_rule(f, lo, hi, p, start[count], half, &gap);
        error[worst] = error[count] = fabs(value[worst] + value[count] - whole);
    }
}

//: summed
/* It starts at its first term that is not zero, and ends once 64 terms in a row are negligible. */
static double endless_sum(routine f, double from, double step, const double *p)
{
    double first = 0, probe = 0, total = 0, size = 0;
    while (f(from + step * probe, p) == 0) {
        if (probe > 1e6) return 0;
        first = probe, probe += probe < 64 ? 1 : floor(sqrt(probe));
    }
    for (double k = first; k < first + 1e7; k += 64) {
        double block = 0;
        for (int j = 0; j < 64; j++) {
            const double term = f(from + step * (k + j), p);
            total += term, block += fabs(term);
        }
        size += block;
        if (size != 0 && !(block > 1e-17 * size)) return total;
    }
    return NAN;
}

static double summed(routine f, double lo, double hi, const double *p)
{
    double total = 0;
    if (isinf(lo)) return endless_sum(f, fmin(hi, 0), -1, p) + summed(f, fmin(hi, 0) + 1, hi, p);
    if (isinf(hi)) return endless_sum(f, lo, 1, p);
    for (double k = lo; k <= hi; k++) total += f(k, p);
    return total;
}

//: root
/* Where an increasing function takes the value. NaN if it does not. */
static double root(routine f, double value, double lo, double hi, const double *p)
{
    const double start = fmin(fmax(0, lo), hi);
    for (double step = 1; step < INFINITY; step *= 2) {
        double left = fmax(start - step, lo), right = fmin(start + step, hi), middle = left / 2 + right / 2;
        if (!(f(left, p) <= value && value <= f(right, p))) continue;
        for (; left < middle && middle < right; middle = left / 2 + right / 2) {
            const double miss = f(middle, p) - value;
            if (miss == 0 || isnan(miss)) return middle + miss;
            if (miss < 0) left = middle; else right = middle;
        }
        return middle;
    }
    return NAN;
}
