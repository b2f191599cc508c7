within Microgrid;
model Line "Series RL line in the common DQ frame"
  extends Interfaces.TwoPin(iD(start=0, fixed=true), iQ(start=0, fixed=true));
  outer CommonFrame commonFrame;
  parameter Units.Reactance x = 0.1 "Series reactance at the nominal frequency";
  final parameter Units.Inductance L = x/commonFrame.wn "Series inductance";
  Interfaces.RealInput r(unit="Ohm") "Series resistance"
    annotation (Placement(transformation(origin={0,50}, extent={{-20,-20},{20,20}}, rotation=270)));
equation
  L*der(iD) = a.vD - b.vD - r*iD + commonFrame.omega*L*iQ;
  L*der(iQ) = a.vQ - b.vQ - r*iQ - commonFrame.omega*L*iD;
  annotation (Icon(graphics={
    Rectangle(extent={{-60,25},{0,-25}}, lineColor={0,0,255}, fillColor={255,255,255},
      fillPattern=FillPattern.Solid),
    Rectangle(extent={{0,25},{60,-25}}, lineColor={0,0,255}, fillColor={0,0,255},
      fillPattern=FillPattern.Solid)}));
end Line;
