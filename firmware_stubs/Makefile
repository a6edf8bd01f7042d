# make host       simulated boards for this computer, with sanitizers
# make nucleo     the piston's image for a NUCLEO-F446RE, ready to flash
# make cortex-m   the stub board for Cortex-M, one image for each kind of device
# make generate   rewrite the register header and its manual page from the Python map

BUILD ?= build
CROSS ?= arm-none-eabi-
CPU ?= -mcpu=cortex-m0plus -mthumb
PYTHON ?= python3

STRICT = -std=c99 -Wall -Wextra -Wpedantic -Wconversion -Wshadow -Wdouble-promotion \
	-Wstrict-prototypes -Wmissing-prototypes -Werror -Iinclude
SANITIZE ?= -fsanitize=address,undefined -fno-sanitize-recover=all

CORE = src/device.c src/law.c src/registers.c src/modbus.c src/firmware.c
HEADERS = $(wildcard include/*.h)
HOST_OBJECTS = $(CORE:src/%.c=$(BUILD)/%.o)
KINDS ?= FLOW_GENERATOR CPAP CO2_DOSING PAW_OUTPUT
IMAGES = $(KINDS:%=$(BUILD)/cortex-m-%.elf)

NUCLEO = boards/nucleo_f446re
NUCLEO_IMAGE = $(BUILD)/nucleo-f446re

.PHONY: all host nucleo cortex-m generate clean
.SECONDARY:

all: host nucleo cortex-m

host: $(BUILD)/pty $(BUILD)/lockstep

nucleo: $(NUCLEO_IMAGE).bin
	$(CROSS)size $(NUCLEO_IMAGE).elf

cortex-m: $(IMAGES)
	$(CROSS)size $(IMAGES)

generate:
	$(PYTHON) generate.py

clean:
	rm -f $(HOST_OBJECTS) $(IMAGES) $(NUCLEO_IMAGE).* $(BUILD)/pty $(BUILD)/lockstep

$(BUILD):
	mkdir -p $@

$(BUILD)/%.o: src/%.c $(HEADERS) | $(BUILD)
	$(CC) $(STRICT) $(SANITIZE) -g -c $< -o $@

$(BUILD)/pty $(BUILD)/lockstep: $(BUILD)/%: boards/%.c $(HOST_OBJECTS) $(HEADERS)
	$(CC) $(STRICT) $(SANITIZE) -g $< $(HOST_OBJECTS) -o $@

# Linking without a C library proves that the firmware allocates nothing and needs no system.
$(BUILD)/cortex-m-%.elf: boards/stub.c $(CORE) $(HEADERS) | $(BUILD)
	$(CROSS)gcc $(STRICT) $(CPU) -Os -ffreestanding -nostdlib -Wl,--entry=main \
		-DVH_BOARD_KIND=VH_KIND_$* $< $(CORE) -lgcc -o $@

$(NUCLEO_IMAGE).elf: $(wildcard $(NUCLEO)/*) $(CORE) $(HEADERS) | $(BUILD)
	$(CROSS)gcc $(STRICT) -mcpu=cortex-m4 -mthumb -mfpu=fpv4-sp-d16 -mfloat-abi=hard -O2 \
		-ffreestanding -fno-tree-loop-distribute-patterns -nostdlib -T $(NUCLEO)/link.ld \
		$(if $(ML_PER_TURN),-DML_PER_TURN=$(ML_PER_TURN)f) \
		$(NUCLEO)/*.c $(CORE) -lgcc -o $@

$(NUCLEO_IMAGE).bin: $(NUCLEO_IMAGE).elf
	$(CROSS)objcopy -O binary $< $@
