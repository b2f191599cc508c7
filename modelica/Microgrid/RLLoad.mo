within Microgrid;
model RLLoad "Series RL load in the common DQ frame"
  extends Interfaces.OnePin(iD(start=0, fixed=true), iQ(start=0, fixed=true));
  outer CommonFrame commonFrame;
  parameter Units.Reactance x = 1 "Reactance at the nominal frequency";
  final parameter Units.Inductance L = x/commonFrame.wn "Inductance";
  Interfaces.RealInput r(unit="Ohm") "Resistance"
    annotation (Placement(transformation(extent={{-70,-20},{-30,20}})));
equation
  L*der(iD) = pin.vD - r*iD + commonFrame.omega*L*iQ;
  L*der(iQ) = pin.vQ - r*iQ - commonFrame.omega*L*iD;
  annotation (Icon(graphics={
    Rectangle(extent={{-25,60},{25,0}}, lineColor={0,0,255}, fillColor={255,255,255},
      fillPattern=FillPattern.Solid),
    Rectangle(extent={{-25,0},{25,-60}}, lineColor={0,0,255}, fillColor={0,0,255},
      fillPattern=FillPattern.Solid)}));
end RLLoad;
