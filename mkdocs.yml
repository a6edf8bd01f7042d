# Zensical reads this file. Build the site with `python -m manual.site`.
site_name: vent-hil
docs_dir: build/manual
site_dir: build/site
use_directory_urls: false
theme:
  font: false
  features: [content.code.copy, navigation.footer]
extra_css: [site.css]
markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true }
validation:
  invalid_links: true
  invalid_link_anchors: true
nav:
  - Home: README.md
  - Tutorials: [tutorials/operator.md, tutorials/researcher.md, tutorials/device-team.md]
  - How-to guides:
      - how-to/wiring.md
      - how-to/commissioning.md
      - how-to/console.md
      - how-to/service.md
      - how-to/bench-study.md
      - how-to/alarms.md
      - how-to/replay.md
      - how-to/fitting.md
      - how-to/studies.md
      - how-to/ci.md
      - how-to/hunting.md
      - how-to/own-check.md
      - how-to/python.md
      - how-to/adding-a-device.md
      - how-to/piston.md
      - how-to/firmware.md
  - Explanations:
      - explanation/example-ventilator.md
      - explanation/lung-law.md
      - explanation/hazards.md
      - explanation/performance.md
      - explanation/validation.md
      - explanation/architecture.md
      - Models:
          - explanation/models/linear.md
          - explanation/models/efforts.md
          - explanation/models/responses.md
          - explanation/models/psv.md
          - explanation/models/preterm.md
          - explanation/models/secretion.md
          - explanation/models/cardiopulmonary.md
  - Reference:
      - reference/glossary.md
      - reference/commands.md
      - reference/api.md
      - reference/rigs.md
      - reference/rig-keys.md
      - reference/patients.md
      - reference/patient-keys.md
      - reference/ventilator-checks.md
      - reference/checks.md
      - reference/scenarios.md
      - reference/controllers.md
      - reference/recordings.md
      - reference/logs.md
      - reference/breaths.md
      - reference/mqtt.md
      - Instruments:
          - reference/instruments/README.md
          - reference/instruments/servo.md
          - reference/instruments/asl5000.md
          - reference/instruments/imt.md
          - reference/instruments/fluke.md
          - reference/instruments/tsi.md
          - reference/instruments/capnostat.md
          - reference/instruments/airsense10.md
          - reference/instruments/alicat.md
          - reference/instruments/odrive.md
          - reference/instruments/modbus.md
          - reference/instruments/vent-hil.md
          - reference/instruments/register-map.md
          - reference/instruments/captures.md
