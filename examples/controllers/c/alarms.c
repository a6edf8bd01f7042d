/* Which alarms are active, their priority, and whether they can be heard. */
#include "ventilator.h"

static const double SILENCE_S = 110, OXYGEN_SETTLING_S = 17;

/* Holds a whole breath against the alarm limits. */
void alarms_review(Alarms *a, const Breath *breath, double expired_ml, const HilInputs *now) {
    a->active.obstruction = breath->blocked || a->was_blocked;
    a->was_blocked = breath->blocked; /* One free breath does not show that a blockage has gone. */
    a->active.volume_low = expired_ml < now->set_alarm_min_vte_ml;
    a->active.volume_high = expired_ml > now->set_alarm_max_vte_ml;
    a->active.rate_high = 60 / breath->time_s > now->set_alarm_max_rate_per_min;
    a->active.peep_low = fmax(breath->end_cmh2o, 0) < now->set_alarm_min_peep_cmh2o;
    a->active.peep_high = breath->end_cmh2o > now->set_alarm_max_peep_cmh2o;
}

/* Gives the oxygen to show, or NaN if its sensor has failed. */
double alarms_watch_oxygen(Alarms *a, const HilInputs *now, double dt_s) {
    if (isnan(now->fio2_percent)) {
        a->active.oxygen = false;
        return NAN;
    }
    if (isnan(a->o2_percent)) {
        a->o2_percent = a->least_percent = a->most_percent = now->fio2_percent;
    }
    a->o2_percent += (now->fio2_percent - a->o2_percent) * dt_s / (0.3 + dt_s);
    /* After a change, the oxygen may lie in a band that closes on the new setting. */
    double wanted = now->set_o2_percent, kept = 1 - dt_s / OXYGEN_SETTLING_S;
    a->least_percent = wanted - kept * fmax(wanted - a->least_percent, 0);
    a->most_percent = wanted + kept * fmax(a->most_percent - wanted, 0);
    double error = fmax(a->least_percent - a->o2_percent, a->o2_percent - a->most_percent);
    a->active.oxygen = error > (a->active.oxygen ? 2.5 : 3);
    return 18 < a->o2_percent && a->o2_percent < 103 ? round(a->o2_percent) : NAN;
}

void alarms_output(Alarms *a, const HilInputs *now, double dt_s, HilOutputs *out) {
    unsigned sounding = 0;
    out->priority = 0;
#define OUTPUT(kind, level) \
    out->alarm_##kind = a->active.kind; \
    out->priority = fmax(out->priority, level * a->active.kind); \
    sounding = sounding << 1 | a->active.kind;
    ALARMS(OUTPUT)
    if (a->active.power && now->battery_min <= 10) {
        out->priority = fmax(out->priority, now->battery_min <= 5 ? 3 : 2);
    }
    a->silence_s -= dt_s;
    if (now->set_silence) a->silenced = sounding, a->silence_s = SILENCE_S;
    /* An alarm that begins during the silence ends it. */
    a->silenced = a->silence_s > 0 && !(sounding & ~a->silenced) ? sounding : 0;
    out->audible = sounding != a->silenced;
}
