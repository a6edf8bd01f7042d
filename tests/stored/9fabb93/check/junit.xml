<?xml version="1.0" encoding="utf-8"?>
<testsuites tests="1" failures="0" errors="0" skipped="0">
  <testsuite name="hil.accuracy.simulated" tests="1" failures="0" errors="0" skipped="0">
    <properties>
      <property name="simulated" value="true" />
      <property name="unconfirmed" value="delivered.volume_ml.fixed = 4.0" />
      <property name="unconfirmed" value="delivered.volume_ml.percent = 15.0" />
      <property name="unconfirmed" value="delivered.pressure_cmh2o.fixed = 2.0" />
      <property name="unconfirmed" value="delivered.pressure_cmh2o.percent = 4.0" />
      <property name="unconfirmed" value="delivered.overshoot_cmh2o.fixed = 2.0" />
      <property name="unconfirmed" value="delivered.overshoot_cmh2o.percent = 10.0" />
      <property name="unconfirmed" value="delivered.rate_per_min.fixed = 1.0" />
      <property name="unconfirmed" value="delivered.rate_per_min.percent = 0.0" />
      <property name="unconfirmed" value="delivered.time_s.fixed = 0.1" />
      <property name="unconfirmed" value="delivered.time_s.percent = 10.0" />
      <property name="unconfirmed" value="displayed.small_volume_ml.fixed = 4.0" />
      <property name="unconfirmed" value="displayed.small_volume_ml.percent = 15.0" />
      <property name="unconfirmed" value="cases (the table)" />
    </properties>
    <testcase classname="hil.accuracy.simulated" name="vc-1">
      <system-out>{"vt_ml": 499.7436298910002, "vte_ml": 499.03763202633655, "pip_cmh2o": 16.16939926147461, "peep_cmh2o": 5.119919967651367, "rate_per_min": 20.0, "breaths": 3, "ti_s": 1.0, "inspiratory_cmh2o": 15.937999884287516, "gas": "BTPS", "gas_factor": 1.1238247026744579, "set_vt_ml": 500.0, "vt_error_percent": -0.05127402179996299, "displayed_vte_ml": 500.0, "displayed_pip_cmh2o": 16.2, "displayed_peep_cmh2o": 5.1, "vte_error_percent": -0.19247359473268943}</system-out>
    </testcase>
  </testsuite>
</testsuites>
