within Microgrid;
model Bus "Node whose voltage is defined by a large virtual resistor to neutral"
  parameter Units.Resistance rn = 1000 "Virtual resistance";
  Interfaces.Pin pin "Terminal"
    annotation (Placement(transformation(extent={{-10,-10},{10,10}})));
  Units.Voltage v "Voltage magnitude";
equation
  pin.vD = rn*pin.iD;
  pin.vQ = rn*pin.iQ;
  v = sqrt(pin.vD^2 + pin.vQ^2);
  annotation (Icon(graphics={
    Rectangle(extent={{-100,6},{100,-6}}, fillColor={0,0,0}, fillPattern=FillPattern.Solid),
    Text(extent={{20,60},{160,20}}, textString="%name")}));
end Bus;
