/* The register map over a device. No request may span two blocks. */
#include "vh_firmware.h"

#define HOLDS(block, address, count) \
    ((address) - (block##_ADDRESS) < (block##_COUNT) && \
     (address) - (block##_ADDRESS) + (count) <= (block##_COUNT))
#define IS_WHOLE(block, address, count) ((address) == block##_ADDRESS && (count) == block##_COUNT)
#define SEQUENCE (VH_REG_SEQUENCE - VH_CONTROL_ADDRESS)

typedef union {
    float value;
    uint32_t bits;
} float_bits;

float vh_float_from_bits(uint32_t bits)
{
    float_bits both;

    both.bits = bits;
    return both.value;
}

static void put_long(uint16_t *words, uint32_t value)
{
    words[0] = (uint16_t)(value >> 16);
    words[1] = (uint16_t)value;
}

static void put_float(uint16_t *words, float value)
{
    float_bits both;

    both.value = value;
    put_long(words, both.bits);
}

static float get_float(const uint16_t *words)
{
    return vh_float_from_bits((uint32_t)words[0] << 16 | words[1]);
}

static void fill_identity(uint16_t *map, const vh_board *board)
{
    map[VH_REG_MAGIC] = VH_MAGIC;
    map[VH_REG_MAP_VERSION] = vh_has_law(board) ? VH_MAP_VERSION : 1u;
    map[VH_REG_KIND] = (uint16_t)board->kind;
    map[VH_REG_EMULATED] = board->emulated;
    map[VH_REG_FIRMWARE_VERSION] = VH_FIRMWARE_VERSION;
    put_long(&map[VH_REG_SERIAL_NUMBER], board->serial_number);
    map[VH_REG_WATCHDOG_MS] = VH_WATCHDOG_MS;
}

static void fill_limits(uint16_t *map, const vh_limits *limits)
{
    put_float(&map[VH_REG_MIN_PRESSURE_CMH2O], limits->min_pressure_cmh2o);
    put_float(&map[VH_REG_MAX_PRESSURE_CMH2O], limits->max_pressure_cmh2o);
    put_float(&map[VH_REG_MAX_FLOW_ML_S], limits->max_flow_ml_s);
    put_float(&map[VH_REG_STROKE_ML], limits->stroke_ml);
    put_float(&map[VH_REG_HOME_ML], limits->home_ml);
    put_float(&map[VH_REG_MAX_CO2_ML_MIN], limits->max_co2_ml_min);
}

static void fill_control(uint16_t *map, const vh_device *device)
{
    for (unsigned i = 0u; i < VH_CONTROL_COUNT; i++) {
        map[VH_CONTROL_ADDRESS + i] = device->control[i];
    }
}

static void fill_status(uint16_t *map, const vh_device *device)
{
    map[VH_REG_SEQUENCE_ECHO] = device->control[SEQUENCE];
    map[VH_REG_STATE] = (uint16_t)device->state;
    map[VH_REG_FAULT] = (uint16_t)device->fault;
    map[VH_REG_FLAGS] = device->flags;
    map[VH_REG_SAMPLE_COUNTER] = device->sample_counter;
    put_float(&map[VH_REG_FLOW_ML_S], device->readings.flow_ml_s);
    put_float(&map[VH_REG_PAW_CMH2O], device->readings.paw_cmh2o);
    put_float(&map[VH_REG_POSITION_ML], device->readings.position_ml);
    put_float(&map[VH_REG_CO2_ML_MIN], device->readings.co2_ml_min);
}

static void fill_law_blocks(uint16_t *map, const vh_device *device)
{
    const vh_terms *terms = &device->law.terms;

    map[VH_REG_DELAY_MS] = device->board->delay_ms;
    put_float(&map[VH_REG_MAX_ACCELERATION_ML_S2], device->board->max_acceleration_ml_s2);
    map[VH_REG_TUNING_SEQUENCE] = map[VH_REG_LAW_SEQUENCE] = device->control[SEQUENCE];
    put_float(&map[VH_REG_LAG_S], device->tuning.lag_s);
    put_float(&map[VH_REG_GAS_ML_CMH2O], device->tuning.gas_ml_cmh2o);
    map[VH_REG_AT_MS] = terms->at_ms;
    put_float(&map[VH_REG_STILL_CMH2O], terms->still_cmh2o);
    put_float(&map[VH_REG_SLOPE_CMH2O_S], terms->slope_cmh2o_s);
    put_float(&map[VH_REG_ELASTANCE_CMH2O_ML], terms->elastance_cmh2o_ml);
    put_float(&map[VH_REG_R_IN_CMH2O_S_L], terms->r_in_cmh2o_s_l);
    put_float(&map[VH_REG_R_OUT_CMH2O_S_L], terms->r_out_cmh2o_s_l);
    put_float(&map[VH_REG_K2_CMH2O_S2_L2], terms->k2_cmh2o_s2_l2);
    put_float(&map[VH_REG_RESIDUAL_ML], device->cylinder.residual_ml);
    put_float(&map[VH_REG_COMPRESSION_PER_CMH2O], device->cylinder.compression_per_cmh2o);
}

vh_exception vh_registers_read(const vh_device *device, unsigned address, unsigned count,
                               uint8_t *bytes)
{
    uint16_t map[VH_REGISTER_COUNT];

    if (HOLDS(VH_STATUS, address, count)) {
        fill_status(map, device);
    } else if (HOLDS(VH_IDENTITY, address, count)) {
        fill_identity(map, device->board);
    } else if (HOLDS(VH_LIMITS, address, count)) {
        fill_limits(map, &device->limits);
    } else if (HOLDS(VH_CONTROL, address, count)) {
        fill_control(map, device);
    } else if (vh_has_law(device->board) &&
               (HOLDS(VH_DRIVE, address, count) || HOLDS(VH_TUNING, address, count) ||
                HOLDS(VH_LAW, address, count) || HOLDS(VH_CYLINDER, address, count))) {
        fill_law_blocks(map, device);
    } else {
        return VH_ILLEGAL_ADDRESS;
    }
    for (unsigned i = 0u; i < count; i++) {
        bytes[2u * i] = (uint8_t)(map[address + i] >> 8);
        bytes[2u * i + 1u] = (uint8_t)map[address + i];
    }
    return VH_ACCEPTED;
}

static vh_exception write_limits(vh_device *device, const uint16_t *map)
{
    vh_limits limits;

    limits.min_pressure_cmh2o = get_float(&map[VH_REG_MIN_PRESSURE_CMH2O]);
    limits.max_pressure_cmh2o = get_float(&map[VH_REG_MAX_PRESSURE_CMH2O]);
    limits.max_flow_ml_s = get_float(&map[VH_REG_MAX_FLOW_ML_S]);
    limits.stroke_ml = get_float(&map[VH_REG_STROKE_ML]);
    limits.home_ml = get_float(&map[VH_REG_HOME_ML]);
    limits.max_co2_ml_min = get_float(&map[VH_REG_MAX_CO2_ML_MIN]);
    return vh_device_set_limits(device, &limits);
}

static vh_exception write_tuning(vh_device *device, const uint16_t *map)
{
    vh_tuning tuning;
    vh_exception refused;

    tuning.lag_s = get_float(&map[VH_REG_LAG_S]);
    tuning.gas_ml_cmh2o = get_float(&map[VH_REG_GAS_ML_CMH2O]);
    refused = vh_device_set_tuning(device, &tuning);
    if (refused == VH_ACCEPTED) {
        device->control[SEQUENCE] = map[VH_REG_TUNING_SEQUENCE];
    }
    return refused;
}

static vh_exception write_cylinder(vh_device *device, const uint16_t *map)
{
    vh_cylinder cylinder;

    cylinder.residual_ml = get_float(&map[VH_REG_RESIDUAL_ML]);
    cylinder.compression_per_cmh2o = get_float(&map[VH_REG_COMPRESSION_PER_CMH2O]);
    return vh_device_set_cylinder(device, &cylinder);
}

static vh_exception write_law(vh_device *device, const uint16_t *map, uint32_t now_us)
{
    vh_terms *terms = &device->law.terms;

    device->control[SEQUENCE] = map[VH_REG_LAW_SEQUENCE];
    terms->at_ms = map[VH_REG_AT_MS];
    terms->still_cmh2o = get_float(&map[VH_REG_STILL_CMH2O]);
    terms->slope_cmh2o_s = get_float(&map[VH_REG_SLOPE_CMH2O_S]);
    terms->elastance_cmh2o_ml = get_float(&map[VH_REG_ELASTANCE_CMH2O_ML]);
    terms->r_in_cmh2o_s_l = get_float(&map[VH_REG_R_IN_CMH2O_S_L]);
    terms->r_out_cmh2o_s_l = get_float(&map[VH_REG_R_OUT_CMH2O_S_L]);
    terms->k2_cmh2o_s2_l2 = get_float(&map[VH_REG_K2_CMH2O_S2_L2]);
    vh_device_follow(device, now_us);
    return VH_ACCEPTED;
}

vh_exception vh_registers_write(vh_device *device, unsigned address, unsigned count,
                                const uint8_t *bytes, uint32_t now_us)
{
    uint16_t map[VH_REGISTER_COUNT];
    const bool is_limits = IS_WHOLE(VH_LIMITS, address, count);
    const bool is_tuning = IS_WHOLE(VH_TUNING, address, count) && vh_has_law(device->board);
    const bool is_law = IS_WHOLE(VH_LAW, address, count) && vh_has_law(device->board);
    const bool is_cylinder = IS_WHOLE(VH_CYLINDER, address, count) && vh_has_law(device->board);

    if (!is_limits && !is_tuning && !is_law && !is_cylinder && !HOLDS(VH_CONTROL, address, count)) {
        return VH_ILLEGAL_ADDRESS;
    }
    fill_control(map, device);
    for (unsigned i = 0u; i < count; i++) {
        map[address + i] = (uint16_t)((unsigned)bytes[2u * i] << 8 | bytes[2u * i + 1u]);
    }
    if (is_limits) {
        return write_limits(device, map);
    }
    if (is_tuning) {
        return write_tuning(device, map);
    }
    if (is_cylinder) {
        return write_cylinder(device, map);
    }
    if (is_law) {
        return write_law(device, map, now_us);
    }
    if (map[VH_REG_COMMAND] > VH_COMMAND_RUN) {
        return VH_ILLEGAL_VALUE;
    }
    for (unsigned i = 0u; i < VH_CONTROL_COUNT; i++) {
        device->control[i] = map[VH_CONTROL_ADDRESS + i];
    }
    if (address <= VH_REG_COMMAND && VH_REG_COMMAND < address + count) {
        const float setpoint = get_float(&map[VH_REG_SETPOINT]);
        vh_device_obey(device, (vh_command)map[VH_REG_COMMAND], setpoint, now_us);
    }
    return VH_ACCEPTED;
}
