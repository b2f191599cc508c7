within Microgrid;
model GridFormingInverter
  "Inverter with further setpoints, limits, a breaker, and optionally inertia and a battery"
  extends Interfaces.InverterCircuit;
  extends Interfaces.Switched;
  constant Real relief(unit="1/s") = 3000 "Rate at which excess demand unwinds the integrators";
  constant Real following(unit="rad/s") = 100 "Pull of the bus's angle while open, per unit of vbq";
  constant Real bridgeClamp(unit="1") = 10 "Gain of the fast limit on the bridge's current";
  constant Real outputClamp(unit="1") = 3 "Gain of the fast limit on the output current";
  constant Units.Time washoutTime = 0.1 "The damping acts on changes faster than this";
  constant Real limitGain(unit="1") = 0.01 "Gain of the overload control";
  constant Units.Time limitTime = 0.1 "Integral time of the overload control";
  constant Real mostShift(unit="1") = 0.1 "Largest shift of the frequency by the overload control";
  constant Real taper(unit="1") = 0.02 "Range of soc over which a power limit falls to zero";
  parameter Units.ApparentPower rating = 10e3 "Rated power";
  parameter Units.Voltage voltage = 380 "Rated voltage";
  parameter Real current_limit(unit="1") = 1e6 "Largest current reference, over rating/voltage";
  parameter Boolean synchronisesAtLimit = false
    "Whether it turns towards its output voltage at the current limit, as it must beside a machine"
    annotation (Evaluate=true);
  parameter Units.AngularFrequency synchronising_gain = 200 "Rate of that, per unit of voltage";
  parameter Boolean fast_limit = false "Whether the limit also acts on the measured currents"
    annotation (Evaluate=true);
  parameter Boolean hasInertia = false "Whether it is a virtual synchronous machine"
    annotation (Evaluate=true);
  parameter Units.Time inertia = 4 "Inertia constant";
  parameter Real damping(unit="1") = 100 "Damping of the virtual machine";
  parameter Boolean hasPowerLimits = false "Whether p_min and p_max act" annotation (Evaluate=true);
  parameter Boolean hasBattery = false "Whether its energy is finite" annotation (Evaluate=true);
  parameter Units.Energy energy = 3.6e7 "Capacity of the battery";
  parameter Real soc_min(unit="1") = 0.1 "Least state of charge";
  parameter Real soc_max(unit="1") = 1 "Most state of charge";
  parameter Real efficiency(unit="1") = 0.95 "Efficiency of the battery, one way";

  Real mp(unit="rad/(s.W)") = 9.4e-5 "Frequency droop" annotation (Dialog);
  Real nq(unit="V/var") = 1.3e-3 "Voltage droop" annotation (Dialog);
  Units.Frequency fset = commonFrame.fn "Frequency setpoint" annotation (Dialog);
  Units.ActivePower pset = 0 "Active power at the frequency setpoint" annotation (Dialog);
  Units.ReactivePower qset = 0 "Reactive power at the voltage setpoint" annotation (Dialog);
  Units.ActivePower p_max = rating "Most active power" annotation (Dialog);
  Units.ActivePower p_min = -p_max "Least active power" annotation (Dialog);

  Units.AngularFrequency slip "Speed of the droop or the virtual machine, less the nominal one";
  Units.AngularFrequency slipf "slip, filtered";
  Real soc(unit="1", start=0.5) "State of charge";
  Units.ActivePower lowest "Least power, at this state of charge";
  Units.ActivePower highest "Most power, at this state of charge";
  Units.AngularFrequency overload "Integrator of the overload control";
  Units.AngularFrequency shift "Shift of the speed by the overload control";
  Units.AngularFrequency omegaDroop "Speed that the droop asks for";
  Real granted(unit="1") "Share of the voltage loop's demand that the limit lets through";
  Real bridgeCut(unit="1") "What the fast limit takes off the reference, over the bridge's current";
  Real outputCut(unit="1") "The same, over the output current";
equation
  // Droop, or the swing equation of a virtual machine
  if hasInertia then
    2*inertia*der(slip) = commonFrame.wn/rating*(pset - vod*iod - voq*ioq
      - (commonFrame.wn + slip - 2*commonFrame.pi*fset)/mp) - damping*(slip - slipf);
    washoutTime*der(slipf) = slip - slipf;
  else
    slip = 2*commonFrame.pi*fset - commonFrame.wn - mp*(P - pset);
    slipf = slip;
  end if;

  // Battery
  if hasBattery then
    energy*der(soc) = -max(P/efficiency, P*efficiency);
    lowest = p_min*min(max((soc_max - soc)/taper, 0), 1);
    highest = p_max*min(max((soc - soc_min)/taper, 0), 1);
  else
    soc = 1;
    lowest = p_min;
    highest = p_max;
  end if;

  // Overload control: it shifts the frequency, so that other sources take what is beyond a limit.
  if hasPowerLimits then
    shift = gate*min(max(min(0, overload + limitGain*commonFrame.wn*(highest - P)/rating)
      + max(0, overload + limitGain*commonFrame.wn*(lowest - P)/rating),
      -mostShift*commonFrame.wn), mostShift*commonFrame.wn);
    limitTime*der(overload) = shift - overload;
  else
    shift = 0;
    overload = 0;
  end if;

  // Speed. While it is open, the inverter keeps in step with its bus.
  if synchronisesAtLimit then
    omegaDroop = commonFrame.wn + slip + shift
      - synchronising_gain*relief*(1 - granted)*ilqDemand/(Kiv*voltage);
  else
    omegaDroop = commonFrame.wn + slip + shift;
  end if;
  omega = omegaDroop + (1 - gate)*following*vbq/voltage;
  vodError = vset - nq*(Q - qset) - vod;

  // Current limit, and the integrators of the voltage loop
  granted = 1/sqrt(max(1, (ildDemand^2 + ilqDemand^2)*(voltage/(current_limit*rating))^2));
  der(phid) = vodError - relief*(1 - granted)*ildDemand/Kiv;
  der(phiq) = voqError - relief*(1 - granted)*ilqDemand/Kiv;
  if fast_limit then
    bridgeCut = bridgeClamp*(1 - 1/sqrt(max(1, (ild^2 + ilq^2)*(voltage/(current_limit*rating))^2)));
    outputCut = outputClamp*(1 - 1/sqrt(max(1, (iod^2 + ioq^2)*(voltage/(current_limit*rating))^2)));
    ildRef = granted*ildDemand - bridgeCut*ild - outputCut*iod;
    ilqRef = granted*ilqDemand - bridgeCut*ilq - outputCut*ioq;
  else
    bridgeCut = 0;
    outputCut = 0;
    ildRef = granted*ildDemand;
    ilqRef = granted*ilqDemand;
  end if;

  // Coupling inductor
  Lc*der(iod) = gate*(vod - vbd) - rc*iod + omega*Lc*ioq - quench*(1 - gate)*Lc*iod;
  Lc*der(ioq) = gate*(voq - vbq) - rc*ioq - omega*Lc*iod - quench*(1 - gate)*Lc*ioq;
end GridFormingInverter;
