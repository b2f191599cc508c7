within Microgrid;
model Motor "Single-cage induction motor with its load"
  extends Interfaces.OnePin(iD(start=0, fixed=true), iQ(start=0, fixed=true));
  extends Interfaces.Switched;
  outer CommonFrame commonFrame;
  constant Real creep(unit="1") = 0.01 "Speed below which the load's torque fades";
  parameter Units.ApparentPower rating = 50e3 "Rated power";
  parameter Units.Voltage voltage = 400 "Rated voltage";
  parameter Real rs(unit="1") = 0.02 "Resistance of the stator";
  parameter Real xs(unit="1") = 0.08 "Leakage reactance of the stator";
  parameter Real xm(unit="1") = 3 "Magnetising reactance";
  parameter Real rr(unit="1") = 0.03 "Resistance of the rotor";
  parameter Real xr(unit="1") = 0.08 "Leakage reactance of the rotor";
  parameter Units.Time H = 0.5 "Inertia constant, with the load";
  parameter Real breakaway(unit="1") = 0.1 "Share of the load's torque that needs no speed";
  Real load_torque(unit="1") = 0.8 "Load's torque at the synchronous speed" annotation (Dialog);

  Real psiD(unit="1", start=0, fixed=true) "Rotor flux, D axis";
  Real psiQ(unit="1", start=0, fixed=true) "Rotor flux, Q axis";
  Real speed(unit="1", start=0, fixed=true, nominal=0.1) "Speed, over the synchronous one";

  Real isD(unit="1") "Stator current, D axis";
  Real isQ(unit="1") "Stator current, Q axis";
  Real irD(unit="1") "Rotor current, D axis";
  Real irQ(unit="1") "Rotor current, Q axis";
  Real coupling(unit="1") "Share of the rotor's flux that links the stator";
  Real transient(unit="1") "Transient reactance";
  Real torque(unit="1") "Torque in the air gap";
  Units.Current current "RMS current in one conductor";
  Units.ActivePower P "Active power drawn";
  Units.ReactivePower Q "Reactive power drawn";
equation
  isD = iD*voltage/rating;
  isQ = iQ*voltage/rating;
  coupling = xm/(xm + xr);
  transient = xs + xm - coupling*xm;

  // Rotor
  irD = (psiD - xm*isD)/(xm + xr);
  irQ = (psiQ - xm*isQ)/(xm + xr);
  der(psiD) = -commonFrame.wn*rr*irD + (commonFrame.omega - commonFrame.wn*speed)*psiQ;
  der(psiQ) = -commonFrame.wn*rr*irQ - (commonFrame.omega - commonFrame.wn*speed)*psiD;

  // Stator
  der(iD) = rating/voltage*commonFrame.wn/transient
    *(gate*(pin.vD/voltage + coupling*(rr*irD + speed*psiQ)) - rs*isD)
    + commonFrame.omega*iQ - quench*(1 - gate)*iD;
  der(iQ) = rating/voltage*commonFrame.wn/transient
    *(gate*(pin.vQ/voltage + coupling*(rr*irQ - speed*psiD)) - rs*isQ)
    - commonFrame.omega*iD - quench*(1 - gate)*iQ;

  // Shaft
  torque = coupling*(psiD*isQ - psiQ*isD);
  2*H*der(speed) = torque
    - load_torque*(breakaway + (1 - breakaway)*speed^2)*min(max(speed/creep, -1), 1);

  current = rating/voltage*sqrt((isD^2 + isQ^2 + 1e-12)/3);
  P = pin.vD*iD + pin.vQ*iQ;
  Q = pin.vQ*iD - pin.vD*iQ;
  annotation (Icon(graphics={
    Ellipse(extent={{-60,60},{60,-60}}, lineColor={0,0,255}, fillColor={255,255,255},
      fillPattern=FillPattern.Solid),
    Text(extent={{-40,40},{40,-40}}, textString="M")}));
end Motor;
