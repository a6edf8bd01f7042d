/* The breaths, the valves and the watch on the circuit. Start reading at ventilator_step. */
#include "ventilator.h"

/* Its own hardware, which is the default of [bench.pneumatics]. */
static const Size ADULT = {1667, 2500, 15, 0.3}, INFANT = {200, 333, 1.5, 0.15};
static const double BLOWER_CMH2O = 100, BLOWER_ML_S = 5000;

static const double PRESSURE_PER_S = 40; /* How fast an error in pressure is closed. */
/* Supplying all of the patient's flow, a little late, would make a small lung ring. */
static const double FOLLOWED = 0.8;
static const double FILLING_S = 0.7;        /* The time to reach PEEP, before the first breath. */
static const double EDGE_S = 0.05;          /* The quickest rise or fall of pressure. */
static const double RUN_ON_S = 0.03;        /* Flow goes on this long after the valve has shut. */
static const double LONGEST_DRAW_S = 0.7;   /* A longer draw that triggers no breath is a leak. */
static const double LONGEST_RELEASE_S = 1;  /* With a blockage, a breath waits for the release. */
static const double LEAST_PEEP_CMH2O = 0.5; /* With none, a disconnection could not be seen. */
static const double ROOM_AIR_CMH2O = -8;    /* Below about this, the patient draws room air. */
static const double LEAST_BACKUP_CMH2O = 3, PAST_THE_LIMIT_CMH2O = 3;
static const double TRIGGER_OFF_CMH2O = 20; /* No patient reaches a pressure trigger beyond this. */
static const double DISCONNECTED_S = 1.8, BLOCKED_S = 0.15, PANEL_S = 0.042;

static bool is_spontaneous(int mode) { return mode == HIL_MODE_PSV || mode == HIL_MODE_CPAP; }

/* One breath */

static Breath new_breath(const HilInputs *now, bool triggered, double start_cmh2o) {
    Breath b = {.mode = now->set_mode, .inspiring = true, .roots_in = 1e-9, .roots_out = 1e-9};
    b.supported = triggered && is_spontaneous(b.mode);
    b.start_cmh2o = b.peak_cmh2o = b.top_cmh2o = b.end_cmh2o = start_cmh2o;
    b.vt_ml = now->set_vt_ml, b.cycle_fraction = now->set_cycle_fraction;
    b.peep_cmh2o = fmax(now->set_peep_cmh2o, LEAST_PEEP_CMH2O);
    b.period_s = 60 / now->set_rate_per_min, b.ti_s = now->set_ti_s;
    b.pause_s = b.mode == HIL_MODE_VC ? now->set_pause_s : 0;
    double above_cmh2o = now->set_above_peep_cmh2o;
    if (b.supported) {
        b.ti_s = now->set_max_ti_s;
        if (b.mode == HIL_MODE_CPAP) above_cmh2o = b.cycle_fraction = 0;
    } else if (is_spontaneous(b.mode)) { /* A backup breath. */
        b.ti_s = fmin(b.ti_s, 2.0 / 3 * b.period_s);
        above_cmh2o = fmax(above_cmh2o, LEAST_BACKUP_CMH2O);
    }
    b.level_cmh2o = fmax(now->set_peep_cmh2o + above_cmh2o, b.peep_cmh2o);
    b.rise_s = fmax(fmin(now->set_rise_s, 0.7 * b.ti_s), EDGE_S), b.fall_s = EDGE_S;
    /* Between breaths the limb and the airway are at one pressure, but for a sensor's offset. */
    b.limb_offset_cmh2o = within(now->inspiratory_cmh2o - start_cmh2o, 0, 12);
    return b;
}

static void measure(Breath *b, const Sensors *s, const Leak *leak, double dt_s, const Size *size) {
    double root = sqrt(fmax(s->paw_cmh2o, 0));
    b->leak_ml_s = b->inspiring ? leak->per_root * root : leak->at_peep_ml_s;
    b->time_s += dt_s;
    b->volume_ml += s->flow_ml_s * dt_s;
    b->lung_ml += (s->flow_ml_s - b->leak_ml_s) * dt_s;
    if (b->inspiring) {
        b->roots_in += root * dt_s;
        b->peak_ml_s = fmax(b->peak_ml_s, s->smooth_ml_s - b->leak_ml_s);
        b->least_ml = fmin(b->least_ml, b->volume_ml);
    } else {
        b->roots_out += root * dt_s;
    }
    if (b->inspiring || b->time_s < b->inspiration_s + size->refractory_s) {
        b->inspired_ml = fmax(b->inspired_ml, b->lung_ml);
        b->delivered_ml = fmax(b->delivered_ml, b->volume_ml);
    }
    b->peak_cmh2o = fmax(b->peak_cmh2o, s->paw_cmh2o);
}

static double expired_ml(const Breath *b) {
    double most_ml = b->delivered_ml - fmin(b->volume_ml, 0); /* A leak may just have ended. */
    return within(b->inspired_ml - b->lung_ml, 0, most_ml);
}

/* However long the inspiration was, there must be time to breathe out. */
static double next_due_s(const Breath *b) {
    double least_s = fmin(b->inspiration_s, b->period_s - b->ti_s - b->pause_s);
    return fmax(b->period_s, b->inspiration_s + least_s);
}

/* The circuit */

/* In an open circuit, gas goes in and meets less resistance than any patient has. */
static void watch_for_opening(Ventilator *v, const HilInputs *now) {
    double paw_cmh2o = v->sensors.paw_cmh2o;
    double flow_ml_s = fmax(fmax(v->sensors.flow_ml_s, v->commanded_ml_s), 0);
    double small_ml_s = v->size->small_ml_s;
    double open_cmh2o = fmin(1, 0.25 * v->breath.peep_cmh2o) + 0.015 * flow_ml_s / small_ml_s;
    bool in_volume_breath = v->breath.inspiring && v->breath.mode == HIL_MODE_VC;
    if (paw_cmh2o <= -2 || paw_cmh2o >= open_cmh2o) {
        v->open_s = 0;
    } else if (v->goal_cmh2o >= 3 || in_volume_breath || v->commanded_ml_s > small_ml_s / 2) {
        v->open_s += now->period_s;
    }
    v->alarms.active.disconnection = v->open_s > DISCONNECTED_S;
    /* With little pressure a patient who breathes in looks the same, so it takes longer to tell. */
    v->is_open = v->open_s > (v->goal_cmh2o >= 3 ? 0.3 : DISCONNECTED_S);
    v->breath.was_open |= paw_cmh2o < ROOM_AIR_CMH2O;
    if (v->is_open) { /* A new PEEP cannot wait for a breath, since none may begin. */
        v->breath.was_open = true;
        v->breath.peep_cmh2o = fmax(now->set_peep_cmh2o, LEAST_PEEP_CMH2O);
        v->leak.most_ml_s = 0;
    }
}

/* With a blockage, gas gathers in the inspiratory limb, or does not pass an open valve. */
static void watch_limbs(Ventilator *v, const HilInputs *now) {
    const Sensors *s = &v->sensors;
    double small_ml_s = v->size->small_ml_s, commanded = v->commanded_ml_s;
    double gathering_ml_s = s->limbs_gap_ml_s;
    /* A failed sensor must not pass for a blockage, so none of the others may see the gas. */
    bool passes = (s->smooth_ml_s + s->tubing_ml_s) / commanded >= 0.15 ||
                  (s->airway_ml_s + s->tubing_ml_s) / commanded >= 0.15 ||
                  now->inspiratory_flow_ml_s / commanded >= 0.15;
    bool has_power = now->mains || now->battery_min > 0;
    double limb_cmh2o = now->inspiratory_cmh2o - v->breath.limb_offset_cmh2o;
    if (limb_cmh2o > s->paw_cmh2o + 8 && gathering_ml_s > small_ml_s) {
        v->blocked_s += now->period_s * (gathering_ml_s > 3 * small_ml_s ? 8 : 1);
    } else if (has_power && fabs(commanded) > 5 * small_ml_s && !passes) {
        v->blocked_s += now->period_s;
    } else {
        v->blocked_s = 0;
    }
    if (v->blocked_s > BLOCKED_S / (v->alarms.was_blocked ? 3 : 1)) {
        v->breath.blocked = v->breath.venting = v->alarms.active.obstruction = true;
    }
}

/* With the tube blocked, a breath raises the pressure but the tubing takes all the gas. */
static void watch_tube(Ventilator *v, const HilInputs *now) {
    Breath *b = &v->breath;
    double rise_cmh2o = b->top_cmh2o - b->start_cmh2o;
    double moved_ml = b->delivered_ml - b->least_ml;
    if (rise_cmh2o > 2 && moved_ml < 0.1 * now->set_tubing_ml_cmh2o * rise_cmh2o) {
        b->blocked = v->alarms.active.obstruction = true;
    }
}

static void watch_circuit(Ventilator *v, const HilInputs *now) {
    if (v->sensors.paw_cmh2o > now->set_max_pressure_cmh2o) {
        v->breath.too_high = v->alarms.active.pressure_high = true;
        v->breath.peep_cmh2o = within(now->set_peep_cmh2o, LEAST_PEEP_CMH2O, v->breath.peep_cmh2o);
        v->since_high_s = 0;
    }
    v->since_high_s += now->period_s;
    watch_for_opening(v, now);
    watch_limbs(v, now);
}

/* From one phase to the next */

static void stop(Ventilator *v) {
    v->running = v->is_open = v->breath.venting = false;
    v->breaths = 0, v->volume_trim = 1, v->since_high_s = INFINITY;
    v->quiet_s = v->refractory_s = v->drawing_s = v->open_s = v->blocked_s = v->goal_cmh2o = 0;
    v->alarms.was_blocked = false;
    v->leak = (Leak){0};
    v->alarms.active = (Active){0};
}

/* Ventilation starts as an expiration that brings the circuit up to PEEP. */
static void start(Ventilator *v, const HilInputs *now) {
    v->running = true;
    v->breath = new_breath(now, false, v->sensors.paw_cmh2o);
    v->breath.inspiring = false, v->breath.fall_s = 0.2;
    v->breath.period_s = v->refractory_s = FILLING_S;
}

/* Ends the inspiration when it is due. */
static void cycle(Ventilator *v, const HilInputs *now) {
    Breath *b = &v->breath;
    bool over = b->time_s > b->ti_s + b->pause_s - now->period_s / 2;
    if (b->supported && b->time_s > 0.7 * v->size->refractory_s) {
        over |= v->sensors.smooth_ml_s - b->leak_ml_s < b->cycle_fraction * b->peak_ml_s;
    }
    if (over || b->too_high || b->venting) {
        b->inspiring = false, b->inspiration_s = b->time_s;
        b->top_cmh2o = v->sensors.paw_cmh2o, v->refractory_s = v->size->refractory_s;
        v->alarms.active.pressure_high &= b->too_high || v->since_high_s < 1;
        watch_tube(v, now);
    }
}

/* This also keeps the pressure from before the effort, which is the breath's PEEP. */
static bool senses_effort(Ventilator *v, const HilInputs *now) {
    Breath *b = &v->breath;
    const Sensors *s = &v->sensors;
    double dt_s = now->period_s, small_ml_s = v->size->small_ml_s, effort_ml_s = 0;
    v->refractory_s -= dt_s;
    if (v->is_open || b->venting || v->drawing_s > LONGEST_DRAW_S) {
        v->refractory_s = v->size->refractory_s;
    }
    if (v->refractory_s > 0) {
        leak_follow(&v->leak, s->smooth_ml_s);
    } else {
        leak_limit_to_loss(&v->leak, b);
        effort_ml_s = leak_effort_ml_s(&v->leak, s->smooth_ml_s, dt_s, v->size);
    }
    v->drawing_s = effort_ml_s > small_ml_s ? v->drawing_s + dt_s : 0;
    if (!v->drawing_s) b->end_cmh2o += (s->paw_cmh2o - b->end_cmh2o) * dt_s / (SMOOTHING_S + dt_s);
    double least = now->set_mode == HIL_MODE_CPAP ? 1.5 * small_ml_s : now->set_trigger_flow_ml_s;
    bool pulled = s->paw_cmh2o < b->peep_cmh2o - now->set_trigger_cmh2o;
    return v->refractory_s <= 0 && (pulled || (least > 0 && effort_ml_s > least));
}

/* Learns from the breath that has ended, and shows it. */
static void review(Ventilator *v, const HilInputs *now) {
    const Breath *b = &v->breath;
    if (b->was_open || b->blocked) {
        v->sensors.doubtful_breaths = 0; /* Sound sensors disagree in such a breath. */
    } else {
        leak_review(&v->leak, b, v->size);
        sensors_review(&v->sensors, b, v->size);
        if (b->mode == HIL_MODE_VC && fabs(b->volume_ml) < 0.2 * b->vt_ml) {
            /* Through a narrow airway flow runs on for longer. The trim never enlarges a breath. */
            double share = fmax(b->delivered_ml - b->least_ml, 0.1) / b->vt_ml;
            v->volume_trim = within(v->volume_trim / share, 0.7, 1);
        }
    }
    alarms_review(&v->alarms, b, expired_ml(b), now);
    v->out.shown_vte_ml = expired_ml(b);
    v->out.shown_vti_ml = b->inspired_ml;
    v->out.shown_pip_cmh2o = b->peak_cmh2o;
    v->out.shown_peep_cmh2o = b->end_cmh2o;
    v->out.shown_rate_per_min = 60 / b->time_s;
    v->out.shown_ti_s = b->inspiration_s;
}

/* Starts the next breath when the patient asks for it, or when it is due. */
static void trigger(Ventilator *v, const HilInputs *now) {
    Active *active = &v->alarms.active;
    bool triggered = senses_effort(v, now), spontaneous = is_spontaneous(now->set_mode);
    if (triggered || !spontaneous) v->quiet_s = 0;
    active->apnoea = v->quiet_s >= now->set_apnoea_s;
    bool timed = !spontaneous || active->apnoea || active->obstruction;
    double due_s = next_due_s(&v->breath) - now->period_s / 2;
    if (v->breath.venting && v->sensors.paw_cmh2o > v->breath.peep_cmh2o + 1.5) {
        due_s += LONGEST_RELEASE_S;
    }
    if (triggered || (timed && v->breath.time_s > due_s)) {
        if (v->breaths++) review(v, now);
        v->breath = new_breath(now, triggered, v->sensors.paw_cmh2o);
        sensors_begin_breath(&v->sensors);
    }
}

/* Flow and valves */

/* The flow that the patient takes, and enough more to bring the tubing to a pressure. */
static double to_reach(const Ventilator *v, double target_cmh2o, const HilInputs *now) {
    double leak_ml_s = v->breath.leak_ml_s, error_cmh2o = target_cmh2o - v->sensors.paw_cmh2o;
    double followed_ml_s = leak_ml_s + FOLLOWED * (v->sensors.flow_ml_s - leak_ml_s);
    return followed_ml_s + PRESSURE_PER_S * now->set_tubing_ml_cmh2o * error_cmh2o;
}

/* What remains of the volume over what remains of the time, and the tubing's share. */
static double volume_flow_ml_s(const Ventilator *v, const HilInputs *now) {
    const Breath *b = &v->breath;
    const Sensors *s = &v->sensors;
    double remaining_ml = v->volume_trim * b->vt_ml - (b->volume_ml - b->least_ml);
    double left_s = b->ti_s - b->time_s;
    remaining_ml -= RUN_ON_S * fmax(s->smooth_ml_s, 0);
    if (left_s < now->period_s / 2) { /* In the pause, the tubing must not empty into the lung. */
        return fmin(0.6 * s->tubing_ml_s, 0);
    }
    double tubing_ml = now->set_tubing_ml_cmh2o * (s->paw_cmh2o - b->start_cmh2o);
    double tubing_ml_s = tubing_ml / (b->time_s + 0.15 * b->ti_s);
    double flow_ml_s = remaining_ml / fmax(left_s - RUN_ON_S / 2, RUN_ON_S) + tubing_ml_s;
    return within(flow_ml_s, 0, 4 * b->vt_ml / b->ti_s);
}

/* The net flow into the circuit. */
static double wanted_ml_s(Ventilator *v, const HilInputs *now) {
    const Breath *b = &v->breath;
    double most_cmh2o = now->set_max_pressure_cmh2o + PAST_THE_LIMIT_CMH2O, start_cmh2o, share;
    if (b->inspiring && b->mode == HIL_MODE_VC) {
        return fmin(volume_flow_ml_s(v, now), to_reach(v, most_cmh2o, now));
    }
    if (b->inspiring) {
        start_cmh2o = b->start_cmh2o, v->goal_cmh2o = fmin(b->level_cmh2o, most_cmh2o);
        share = b->time_s / b->rise_s;
    } else {
        start_cmh2o = b->top_cmh2o, v->goal_cmh2o = b->peep_cmh2o;
        share = (b->time_s - b->inspiration_s) / b->fall_s;
    }
    double flow = to_reach(v, start_cmh2o + fmin(share, 1) * (v->goal_cmh2o - start_cmh2o), now);
    /* It must not surge when it is reconnected. */
    if (v->is_open) return fmin(flow, 20 * v->size->small_ml_s);
    bool awaits_trigger = !b->inspiring && v->refractory_s <= 0 && now->set_mode != HIL_MODE_CPAP;
    if (awaits_trigger && now->set_trigger_cmh2o < TRIGGER_OFF_CMH2O) {
        /* Only a small flow is offered beyond the leak, so that an effort lowers the pressure. */
        double offered_ml_s = fmax(2 * now->set_trigger_flow_ml_s, 1.2 * v->size->small_ml_s);
        return fmin(flow, fmax(v->leak.passive_ml_s, v->leak.bias_ml_s) + offered_ml_s);
    }
    return flow;
}

/* The flow through a valve goes with its opening and the root of the pressure across it. */
static void set_valves(Ventilator *v, double flow_ml_s) {
    double paw_cmh2o = v->sensors.paw_cmh2o, inlet = 0, outlet = 0, safety = 0;
    if (flow_ml_s > 0 && !v->breath.venting) {
        flow_ml_s = fmin(flow_ml_s, 0.65 * BLOWER_ML_S);
        double head_cmh2o = BLOWER_CMH2O * (1 - pow(flow_ml_s / BLOWER_ML_S, 2));
        double most_ml_s = v->size->inlet_ml_s * sqrt(fmax(head_cmh2o - paw_cmh2o, 0.1) / 10);
        inlet = fmin(flow_ml_s / most_ml_s, 1);
        v->commanded_ml_s = inlet * most_ml_s;
    } else {
        double most_ml_s = v->size->outlet_ml_s * sqrt(fmax(paw_cmh2o, 0.01) / 10);
        outlet = within(-flow_ml_s / most_ml_s, 0, 1);
        v->commanded_ml_s = paw_cmh2o > 0 ? -outlet * most_ml_s : 0;
    }
    /* It empties a blocked inspiratory limb, or does the expiratory valve's work. */
    if (v->breath.venting) {
        safety = v->sensors.pressures[1] > paw_cmh2o + 3 ? 1 : outlet;
    } else if (v->since_high_s < SMOOTHING_S) { /* It cannot wait to learn of a blockage. */
        safety = outlet;
    }
    v->out.inspiratory_valve = inlet, v->out.expiratory_valve = outlet;
    v->out.safety_valve = safety;
}

/* The slow work: the apnoea clock, oxygen, supplies and the alarms' sound. */
static void update_panel(Ventilator *v, const HilInputs *now, double dt_s) {
    Active *active = &v->alarms.active;
    if (v->running && !v->is_open && !active->obstruction) v->quiet_s += dt_s;
    v->out.o2_percent = now->set_o2_percent;
    v->out.shown_o2_percent = alarms_watch_oxygen(&v->alarms, now, dt_s);
    active->sensor = sensors_failed(&v->sensors) || isnan(v->out.shown_o2_percent);
    active->gas_supply = !(now->oxygen_supply_bar >= 3.7f && now->oxygen_supply_bar <= 5.2f);
    active->power = !now->mains;
    alarms_output(&v->alarms, now, dt_s, &v->out);
}

void ventilator_start(Ventilator *v) {
    *v = (Ventilator){.alarms.o2_percent = NAN, .panel_s = PANEL_S};
    stop(v);
    hil_clear_outputs(&v->out);
    v->out.blower = 1;
}

bool ventilator_step(Ventilator *v, const HilInputs *now) {
    if (now->set_mode < HIL_MODE_VC || now->set_mode > HIL_MODE_CPAP) return false;
    v->size = now->set_neonatal ? &INFANT : &ADULT;
    sensors_read(&v->sensors, now, v->commanded_ml_s, v->size);
    if (now->set_standby || v->sensors.no_pressure) {
        if (v->running) stop(v);
        set_valves(v, -INFINITY);
        v->out.safety_valve = 1; /* The patient can breathe from the room. */
    } else {
        if (!v->running) start(v, now);
        measure(&v->breath, &v->sensors, &v->leak, now->period_s, v->size);
        watch_circuit(v, now);
        if (v->breath.inspiring) {
            cycle(v, now);
        } else {
            trigger(v, now);
        }
        set_valves(v, wanted_ml_s(v, now));
    }
    v->panel_s += now->period_s;
    if (v->panel_s > PANEL_S) {
        update_panel(v, now, v->panel_s);
        v->panel_s = 0;
    }
    return true;
}
