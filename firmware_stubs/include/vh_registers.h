/* Written by generate.py from hil_drivers/vent_hil/registers.py. Edit that, not this. */
#ifndef VH_REGISTERS_H
#define VH_REGISTERS_H

#define VH_MAGIC 0x5648u
#define VH_MAP_VERSION 2u
#define VH_WATCHDOG_MS 250u
#define VH_REGISTER_COUNT 100u

#define VH_IDENTITY_ADDRESS 0u
#define VH_IDENTITY_COUNT 8u
#define VH_REG_MAGIC 0u /* uint16 */
#define VH_REG_MAP_VERSION 1u /* uint16 */
#define VH_REG_KIND 2u /* uint16 */
#define VH_REG_EMULATED 3u /* uint16 */
#define VH_REG_FIRMWARE_VERSION 4u /* uint16 */
#define VH_REG_SERIAL_NUMBER 5u /* uint32 */
#define VH_REG_WATCHDOG_MS 7u /* uint16 */

#define VH_LIMITS_ADDRESS 16u
#define VH_LIMITS_COUNT 12u
#define VH_REG_MIN_PRESSURE_CMH2O 16u /* float32 */
#define VH_REG_MAX_PRESSURE_CMH2O 18u /* float32 */
#define VH_REG_MAX_FLOW_ML_S 20u /* float32 */
#define VH_REG_STROKE_ML 22u /* float32 */
#define VH_REG_HOME_ML 24u /* float32 */
#define VH_REG_MAX_CO2_ML_MIN 26u /* float32 */

#define VH_CONTROL_ADDRESS 32u
#define VH_CONTROL_COUNT 4u
#define VH_REG_SEQUENCE 32u /* uint16 */
#define VH_REG_COMMAND 33u /* uint16 */
#define VH_REG_SETPOINT 34u /* float32 */

#define VH_STATUS_ADDRESS 48u
#define VH_STATUS_COUNT 13u
#define VH_REG_SEQUENCE_ECHO 48u /* uint16 */
#define VH_REG_STATE 49u /* uint16 */
#define VH_REG_FAULT 50u /* uint16 */
#define VH_REG_FLAGS 51u /* uint16 */
#define VH_REG_SAMPLE_COUNTER 52u /* uint16 */
#define VH_REG_FLOW_ML_S 53u /* float32 */
#define VH_REG_PAW_CMH2O 55u /* float32 */
#define VH_REG_POSITION_ML 57u /* float32 */
#define VH_REG_CO2_ML_MIN 59u /* float32 */

#define VH_DRIVE_ADDRESS 64u
#define VH_DRIVE_COUNT 3u
#define VH_REG_DELAY_MS 64u /* uint16 */
#define VH_REG_MAX_ACCELERATION_ML_S2 65u /* float32 */

#define VH_TUNING_ADDRESS 72u
#define VH_TUNING_COUNT 5u
#define VH_REG_TUNING_SEQUENCE 72u /* uint16 */
#define VH_REG_LAG_S 73u /* float32 */
#define VH_REG_GAS_ML_CMH2O 75u /* float32 */

#define VH_LAW_ADDRESS 80u
#define VH_LAW_COUNT 14u
#define VH_REG_LAW_SEQUENCE 80u /* uint16 */
#define VH_REG_AT_MS 81u /* uint16 */
#define VH_REG_STILL_CMH2O 82u /* float32 */
#define VH_REG_SLOPE_CMH2O_S 84u /* float32 */
#define VH_REG_ELASTANCE_CMH2O_ML 86u /* float32 */
#define VH_REG_R_IN_CMH2O_S_L 88u /* float32 */
#define VH_REG_R_OUT_CMH2O_S_L 90u /* float32 */
#define VH_REG_K2_CMH2O_S2_L2 92u /* float32 */

#define VH_CYLINDER_ADDRESS 96u
#define VH_CYLINDER_COUNT 4u
#define VH_REG_RESIDUAL_ML 96u /* float32 */
#define VH_REG_COMPRESSION_PER_CMH2O 98u /* float32 */

typedef enum {
    VH_KIND_FLOW_GENERATOR = 1,
    VH_KIND_CPAP = 2,
    VH_KIND_CO2_DOSING = 3,
    VH_KIND_PAW_OUTPUT = 4,
    VH_KIND_FLOW_SENSOR = 5
} vh_kind;

typedef enum {
    VH_COMMAND_NONE = 0,
    VH_COMMAND_SAFE = 1,
    VH_COMMAND_CLEAR = 2,
    VH_COMMAND_ZERO = 3,
    VH_COMMAND_HOME = 4,
    VH_COMMAND_ARM = 5,
    VH_COMMAND_RUN = 6
} vh_command;

typedef enum {
    VH_STATE_IDLE = 0,
    VH_STATE_ZEROING = 1,
    VH_STATE_HOMING = 2,
    VH_STATE_ARMED = 3,
    VH_STATE_FAULT = 4
} vh_state;

typedef enum {
    VH_FAULT_NONE = 0,
    VH_FAULT_WATCHDOG = 1,
    VH_FAULT_PRESSURE_HIGH = 2,
    VH_FAULT_PRESSURE_LOW = 3,
    VH_FAULT_END_OF_STROKE = 4,
    VH_FAULT_SENSOR = 5,
    VH_FAULT_SETPOINT = 6,
    VH_FAULT_HOMING = 7,
    VH_FAULT_HARDWARE = 8,
    VH_FAULT_EMERGENCY_STOP = 9,
    VH_FAULT_DRIVE = 10,
    VH_FAULT_EMPTY_SWITCH = 11,
    VH_FAULT_FULL_SWITCH = 12,
    VH_FAULT_BOTH_SWITCHES = 13,
    VH_FAULT_SWITCH_MISSED = 14,
    VH_FAULT_WRONG_END = 15,
    VH_FAULT_NO_MOTION = 16,
    VH_FAULT_WRONG_DIRECTION = 17,
    VH_FAULT_FOLLOWING_ERROR = 18,
    VH_FAULT_PRESSURE_SENSOR = 19,
    VH_FAULT_EMPTY_SHORTED = 20,
    VH_FAULT_FULL_SHORTED = 21,
    VH_FAULT_READY_SHORTED = 22,
    VH_FAULT_STOP_SHORTED = 23,
    VH_FAULT_ENABLE = 24
} vh_fault;

typedef enum {
    VH_FLAG_LIMITS_SET = 1,
    VH_FLAG_ZEROED = 2,
    VH_FLAG_ZERO_SKIPPED = 4,
    VH_FLAG_HOMED = 8,
    VH_FLAG_LIMITED = 16,
    VH_FLAG_TUNED = 32
} vh_flag;

#endif
