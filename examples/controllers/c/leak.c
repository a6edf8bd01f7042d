/* Tells a leak from the patient's own flow. A mask may leak more in one phase. */
#include "ventilator.h"

/* While no trigger is heeded, all the flow is taken to be passive. */
void leak_follow(Leak *leak, double flow_ml_s) {
    leak->passive_ml_s = flow_ml_s;
    leak->slope_ml_s2 = leak->rising_s = 0;
}

/* After its peak, passive flow settles ever more slowly. Only an effort speeds it up. */
double leak_effort_ml_s(Leak *leak, double flow_ml_s, double dt_s, const Size *size) {
    bool is_falling = leak->slope_ml_s2 < -10 * size->small_ml_s; /* It has a peak still to come. */
    leak->rising_s = is_falling ? 0 : leak->rising_s + dt_s;
    double before = leak->passive_ml_s, passive = fmin(flow_ml_s, fmax(before, leak->most_ml_s));
    if (leak->rising_s > size->refractory_s) {
        passive = fmin(passive, before + (fmax(leak->slope_ml_s2, 0) + size->small_ml_s) * dt_s);
    }
    leak->slope_ml_s2 += (passive - before - leak->slope_ml_s2 * dt_s) / 0.1;
    leak->passive_ml_s = passive;
    bool is_still = fmax(fabs(passive), fabs(leak->slope_ml_s2)) < size->small_ml_s;
    if (is_still && leak->rising_s > size->refractory_s) { /* The leak has ended. */
        leak->at_peep_ml_s = leak->bias_ml_s = 0;
    }
    return flow_ml_s - fmax(passive, 0);
}

/* A leak that has ended would hide efforts, and only a breath measures it afresh. */
void leak_limit_to_loss(Leak *leak, const Breath *breath) {
    double lost_ml_s = fmax(breath->volume_ml, 0) / (breath->time_s - breath->inspiration_s);
    leak->at_peep_ml_s = fmin(leak->at_peep_ml_s, lost_ml_s);
    leak->bias_ml_s = fmin(leak->bias_ml_s, lost_ml_s / 2);
}

/* Shares out the volume that did not come back between the two phases. */
void leak_review(Leak *leak, const Breath *breath, const Size *size) {
    double lost_ml = breath->volume_ml > 0.1 * breath->delivered_ml ? breath->volume_ml : 0;
    double expiration_s = breath->time_s - breath->inspiration_s;
    double all_in_expiration = lost_ml / expiration_s;
    leak->most_ml_s = 1.5 * all_in_expiration, leak->bias_ml_s = 0.5 * all_in_expiration;
    /* One opening is assumed, unless the flow at the end of expiration says otherwise. */
    double even = all_in_expiration * breath->roots_out / (breath->roots_in + breath->roots_out);
    double a_second_later = leak->passive_ml_s + fmax(leak->slope_ml_s2, 0);
    double at_peep = within(within(even, leak->passive_ml_s, a_second_later), 0, all_in_expiration);
    double per_root = (lost_ml - at_peep * expiration_s) / breath->roots_in;
    /* One breath can stay in the lung, as when PEEP is raised, so two must agree. More than the
     * largest is an open circuit, and making up for that would cause a surge when it closes. */
    leak->per_root = fmin(fmin(per_root, leak->last_per_root), 20 * size->small_ml_s);
    leak->at_peep_ml_s = fmin(fmin(at_peep, leak->last_at_peep_ml_s), 60 * size->small_ml_s);
    leak->last_per_root = per_root, leak->last_at_peep_ml_s = at_peep;
}
