within Microgrid;
model Follower "Grid-following inverter: a current source that locks to its bus"
  extends Interfaces.OnePin;
  extends Interfaces.Switched;
  outer CommonFrame commonFrame;
  constant Real kp(unit="rad/s") = 40 "PLL, proportional gain per unit of vq";
  constant Real ki(unit="rad/s2") = 400 "PLL, integral gain per unit of vq";
  constant Units.Time Tv = 0.02 "Time constant of the voltage filter";
  constant Units.Time Ti = 0.002 "Time constant of the current";
  constant Real ln10 = 2.302585092994046 "Time constants in which a lag reaches 90 %";
  constant Real rampTop(unit="1") = 2 "Where the ramp's cap on the power ends, over the rating";
  constant Units.Time rampLag = 0.02 "Time constant at both ends of the ramp";
  constant Real edge(unit="1") = 0.01 "Range of voltage over which the current stops";
  parameter Units.ApparentPower rating = 10e3 "Rated power";
  parameter Units.Voltage voltage = 380 "Rated voltage";
  parameter Real current_limit(unit="1") = 1.2 "Largest current, over rating/voltage";
  parameter Boolean ride_through = false "Whether it ramps up on closing. Its trips are not here"
    annotation (Evaluate=true);
  parameter Boolean stops = false "Whether its current stops below 0.5 and above 1.1 per unit"
    annotation (Evaluate=true);
  parameter Units.Time return_ramp = 300 "Time in which the power rises to the rating";
  parameter Boolean volt_var = false "Whether Q follows the voltage" annotation (Evaluate=true);
  parameter Units.Time volt_var_time = 5 "Time to 90 % of a step";
  parameter Boolean volt_watt = false "Whether a high voltage cuts P" annotation (Evaluate=true);
  parameter Units.Time volt_watt_time = 10 "Time to 90 % of a step";
  parameter Boolean frequency_watt = false "Whether a high frequency cuts P"
    annotation (Evaluate=true);
  parameter Units.Time frequency_watt_time = 5 "Time to 90 % of a step";
  Interfaces.RealInput p(unit="W") "Active power to deliver"
    annotation (Placement(transformation(extent={{-100,10},{-60,50}})));
  Interfaces.RealInput q(unit="var") "Reactive power to deliver"
    annotation (Placement(transformation(extent={{-100,-50},{-60,-10}})));

  Units.Angle delta(start=0, fixed=true, nominal=0.1) "Angle of the PLL ahead of the common frame";
  Units.AngularFrequency xi(start=0, fixed=true) "Integrator of the PLL";
  Units.Voltage vf(start=0, fixed=true, nominal=400) "Filtered voltage, d axis";
  Units.Current id(start=0, fixed=true, nominal=25) "Current delivered, d axis";
  Units.Current iq(start=0, fixed=true, nominal=25) "Current delivered, q axis";
  Units.ReactivePower support "What volt-var adds to q";
  Units.ActivePower voltage_cut "What volt-watt takes off the rating";
  Units.ActivePower frequency_cut "What frequency-watt takes off p";
  Real withheld(unit="1") "How far the ramp is from its top";
  Units.ActivePower p1 "p, after frequency-watt";
  Units.ActivePower p2 "p, after volt-watt too";
  Units.ActivePower p3 "p, after volt-var too";
  Units.ActivePower p4 "p, after the ramp too";
  Units.ActivePower room "Active power that the reactive power leaves of the rating";
  Real running(unit="1") "1 at a voltage at which it delivers, and 0 where it stops";
  Units.ActivePower pRef "Active power that it aims for";
  Units.ReactivePower qRef "Reactive power that it aims for";
  Units.Frequency frequency "Frequency of the PLL";
  Units.Voltage vd "Bus voltage, d axis";
  Units.Voltage vq "Bus voltage, q axis";
  Units.Voltage divisor "Turns the powers into a current within the limit";
  Units.ActivePower P "Active power delivered";
  Units.ReactivePower Q "Reactive power delivered";
equation
  // Phase-locked loop
  vd = cos(delta)*pin.vD + sin(delta)*pin.vQ;
  vq = -sin(delta)*pin.vD + cos(delta)*pin.vQ;
  der(xi) = ki*vq/voltage;
  der(delta) = commonFrame.wn + kp*vq/voltage + xi - commonFrame.omega;
  frequency = commonFrame.fn + (kp*vq/voltage + xi)/(2*commonFrame.pi);

  // The functions of IEEE 1547
  Tv*der(vf) = vd - vf;
  if frequency_watt then
    frequency_watt_time/ln10*der(frequency_cut) =
      rating*min(max((frequency/commonFrame.fn - 1.0006)/0.05, 0), 1) - frequency_cut;
    p1 = min(p, max(p - frequency_cut, 0));
  else
    frequency_cut = 0;
    p1 = p;
  end if;
  if volt_watt then
    volt_watt_time/ln10*der(voltage_cut) =
      rating*min(max((vf/voltage - 1.06)/0.04, 0), 1) - voltage_cut;
    p2 = min(p1, rating - voltage_cut);
  else
    voltage_cut = 0;
    p2 = p1;
  end if;
  if volt_var then
    volt_var_time/ln10*der(support) = 0.44*rating*(min(max((0.98 - vf/voltage)/0.06, 0), 1)
      - min(max((vf/voltage - 1.02)/0.06, 0), 1)) - support;
    room = rating*sqrt(max(1 - ((q + support)/rating)^2, 1e-4));
    p3 = min(max(p2, -room), room);
  else
    support = 0;
    room = rating;
    p3 = p2;
  end if;
  if ride_through then
    der(withheld) = (1 - gate)*(rampTop - withheld)/rampLag
      - gate*min(1/max(return_ramp, rampLag), withheld/rampLag);
    p4 = min(p3, (rampTop - withheld)*rating);
  else
    withheld = 0;
    p4 = p3;
  end if;
  if stops then
    running = min(max(1 + (vf/voltage - 0.5)/edge, 0), 1)*min(max(1 + (1.1 - vf/voltage)/edge, 0), 1);
  else
    running = 1;
  end if;
  pRef = running*p4;
  qRef = running*(q + support);

  // Current
  divisor = max(vf, voltage*sqrt(max(0.01, (pRef^2 + qRef^2)/(current_limit*rating)^2)));
  Ti*der(id) = gate*pRef/divisor - id;
  Ti*der(iq) = -gate*qRef/divisor - iq;
  iD = -(cos(delta)*id - sin(delta)*iq);
  iQ = -(sin(delta)*id + cos(delta)*iq);

  P = vd*id + vq*iq;
  Q = vq*id - vd*iq;
  annotation (Icon(graphics={
    Rectangle(extent={{-60,60},{60,-60}}, lineColor={0,0,255}, fillColor={255,255,255},
      fillPattern=FillPattern.Solid),
    Line(points={{-60,60},{0,0},{60,60}}, color={0,0,255})}));
end Follower;
