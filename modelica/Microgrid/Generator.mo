within Microgrid;
model Generator "Genset: a salient-pole machine with its governor and voltage regulator"
  extends Interfaces.OnePin;
  extends Interfaces.Switched;
  outer CommonFrame commonFrame;
  constant Units.Time sensorTime = 0.001 "Each of two lags in the voltage measurement";
  constant Real friction(unit="1") = 0.1 "Braking power of an unloaded engine, over the rating";
  constant Real fullTorqueSpeed(unit="1") = 0.5 "Speed below which the torque grows no further";
  parameter Units.ApparentPower rating = 500e3 "Rated power";
  parameter Units.Voltage voltage = 400 "Rated voltage";
  parameter Units.AngularFrequency wc = 31.41 "Corner of the filter on the measured powers";
  parameter Units.Time H = 0.5 "Inertia constant";
  parameter Real xd(unit="1") = 2.6 "Synchronous reactance, d axis";
  parameter Real xq(unit="1") = 2.0 "Synchronous reactance, q axis";
  parameter Real xd1(unit="1") = 0.18 "Transient reactance, d axis";
  parameter Real xd2(unit="1") = 0.13 "Subtransient reactance, d axis";
  parameter Real xq2(unit="1") = 0.25 "Subtransient reactance, q axis";
  parameter Real xl(unit="1") = 0.07 "Leakage reactance of the stator";
  parameter Real ra(unit="1") = 0.015 "Resistance of the stator";
  parameter Units.Time Td10 = 2.0 "Transient open-circuit time constant, d axis";
  parameter Units.Time Td20 = 0.02 "Subtransient open-circuit time constant, d axis";
  parameter Units.Time Tq20 = 0.1 "Subtransient open-circuit time constant, q axis";
  parameter Real governor_gain(unit="1") = 8 "Proportional gain of the governor";
  parameter Units.Time governor_time = 0.6 "Integral time of the governor";
  parameter Units.Time engine_time = 0.1 "Lag of the actuator and the engine";
  parameter Real avr_gain(unit="1") = 30 "Proportional gain of the voltage regulator";
  parameter Units.Time avr_time = 0.4 "Integral time of the voltage regulator";
  parameter Units.Time exciter_time = 0.05 "Lag of the exciter";
  parameter Real efd_min(unit="1") = 0 "Least field voltage";
  parameter Real efd_max(unit="1") = 8 "Most field voltage";

  Interfaces.RealInput vset(unit="V") "Voltage setpoint"
    annotation (Placement(transformation(extent={{-100,-20},{-60,20}})));
  Units.Frequency fset = commonFrame.fn "Frequency setpoint" annotation (Dialog);
  Units.ActivePower pset = 0 "Engine power at the frequency setpoint" annotation (Dialog);
  Units.ReactivePower qset = 0 "Reactive power at the voltage setpoint" annotation (Dialog);
  Real mp(unit="rad/(s.W)") = 0.03*commonFrame.wn/rating "Frequency droop; 0 is isochronous"
    annotation (Dialog);
  Real nq(unit="V/var") = 0.04*voltage/rating "Voltage droop" annotation (Dialog);
  Units.ActivePower p_min = 0 "Least engine power" annotation (Dialog);
  Units.ActivePower p_max = 0.88*rating "Most engine power" annotation (Dialog);

  Units.Angle delta(start=0, fixed=true, nominal=0.1) "Angle of the q axis ahead of the common frame";
  Real speed(unit="1", start=1, fixed=true, nominal=0.1) "Speed of the rotor";
  Real e1(unit="1", start=1, fixed=true) "Transient emf";
  Real psik(unit="1", start=1, fixed=true) "Flux of the damper, d axis";
  Real psiq(unit="1", start=0, fixed=true) "Subtransient flux, q axis";
  Units.Current id(start=0, fixed=true, nominal=1000) "Current delivered, d axis";
  Units.Current iq(start=0, fixed=true, nominal=1000) "Current delivered, q axis";
  Units.ActivePower governor(start=0, fixed=true, nominal=1e5) "Integrator of the governor";
  Units.ActivePower pm(start=0, fixed=true, nominal=1e5) "Power of the engine";
  Real avr(unit="1", start=1, fixed=true) "Integrator of the voltage regulator";
  Real efd(unit="1", start=1, fixed=true) "Field voltage";
  Real vsd(unit="1", start=0, fixed=true) "Sensed terminal voltage, d axis";
  Real vsq(unit="1", start=1, fixed=true) "Sensed terminal voltage, q axis";
  Units.Voltage vt(start=400, fixed=true, nominal=400) "Measured terminal voltage";
  Units.ActivePower P(start=0, fixed=true, nominal=1e5) "Filtered active power";
  Units.ReactivePower Q(start=0, fixed=true, nominal=1e5) "Filtered reactive power";

  Units.AngularFrequency omega "Electrical speed of the rotor";
  Units.Frequency frequency "Frequency";
  Real vd(unit="1") "Bus voltage, d axis";
  Real vq(unit="1") "Bus voltage, q axis";
  Real isd(unit="1") "Stator current, d axis";
  Real isq(unit="1") "Stator current, q axis";
  Real share(unit="1") "Share of the transient emf in the subtransient flux";
  Real damper(unit="1") "What drives the flux of the d-axis damper";
  Real e1Rate(unit="1/s") "Derivative of e1";
  Real psiqRate(unit="1/s") "Derivative of psiq";
  Real psid(unit="1") "Subtransient flux, d axis";
  Real ed(unit="1") "Inner emf, d axis";
  Real eq(unit="1") "Inner emf, q axis";
  Real torque(unit="1") "Torque in the air gap";
  Real speedError(unit="1") "Error of the governor";
  Units.ActivePower fuel "Power that the governor asks for";
  Real field(unit="1") "Field voltage that the regulator asks for";
equation
  // Rotation between the rotor's frame and the common one
  omega = commonFrame.wn*speed;
  frequency = commonFrame.fn*speed;
  der(delta) = omega - commonFrame.omega;
  vq = (cos(delta)*pin.vD + sin(delta)*pin.vQ)/voltage;
  vd = (sin(delta)*pin.vD - cos(delta)*pin.vQ)/voltage;
  iD = -(cos(delta)*iq + sin(delta)*id);
  iQ = -(sin(delta)*iq - cos(delta)*id);
  isd = id*voltage/rating;
  isq = iq*voltage/rating;

  // Rotor windings
  share = (xd2 - xl)/(xd1 - xl);
  damper = e1 - psik - (xd1 - xl)*isd;
  e1Rate = (efd - e1 - (xd - xd1)*(isd + (1 - share)*damper/(xd1 - xl)))/Td10;
  psiqRate = (-psiq - (xq - xq2)*isq)/Tq20;
  der(e1) = e1Rate;
  der(psik) = damper/Td20;
  der(psiq) = psiqRate;
  psid = share*e1 + (1 - share)*psik;

  // Stator
  ed = -speed*psiq + (share*e1Rate + (1 - share)*damper/Td20)/commonFrame.wn;
  eq = speed*psid + psiqRate/commonFrame.wn;
  der(id) = rating/voltage*commonFrame.wn/xd2*(gate*(ed - vd) - ra*isd + speed*xq2*isq)
    - quench*(1 - gate)*id;
  der(iq) = rating/voltage*commonFrame.wn/xq2*(gate*(eq - vq) - ra*isq - speed*xd2*isd)
    - quench*(1 - gate)*iq;

  // Shaft
  torque = (psid - xd2*isd)*isq - (psiq - xq2*isq)*isd;
  2*H*der(speed) = pm/(rating*max(speed, fullTorqueSpeed)) - torque;

  // Measurements. While the breaker is open, the terminal voltage is the inner emf.
  sensorTime*der(vsd) = gate*vd + (1 - gate)*ed - vsd;
  sensorTime*der(vsq) = gate*vq + (1 - gate)*eq - vsq;
  sensorTime*der(vt) = voltage*sqrt(vsd^2 + vsq^2 + 1e-12) - vt;
  der(P) = wc*(rating*(vd*isd + vq*isq) - P);
  der(Q) = wc*(rating*(vq*isd - vd*isq) - Q);

  // Governor and engine. While the breaker is open, there is no droop, and friction can brake.
  speedError = fset/commonFrame.fn - gate*mp*governor/commonFrame.wn - speed;
  fuel = min(max(gate*pset + governor + governor_gain*rating*speedError,
    gate*p_min - (1 - gate)*friction*rating), p_max);
  governor_time*der(governor) = fuel - gate*pset - governor;
  engine_time*der(pm) = fuel - pm;

  // Voltage regulator and exciter
  field = min(max(avr + avr_gain*(vset - nq*(Q - qset) - vt)/voltage, efd_min), efd_max);
  avr_time*der(avr) = field - avr;
  exciter_time*der(efd) = field - efd;
  annotation (Icon(graphics={
    Ellipse(extent={{-60,60},{60,-60}}, lineColor={0,0,255}, fillColor={255,255,255},
      fillPattern=FillPattern.Solid),
    Text(extent={{-40,40},{40,-40}}, textString="G")}));
end Generator;
