within Microgrid.Interfaces;
partial model OnePin "Load between a bus and neutral"
  Pin pin "Terminal"
    annotation (Placement(transformation(extent={{-10,90},{10,110}})));
  Units.Current iD(nominal=25) "Current drawn, D axis";
  Units.Current iQ(nominal=25) "Current drawn, Q axis";
equation
  pin.iD = iD;
  pin.iQ = iQ;
  annotation (Icon(graphics={
    Line(points={{0,90},{0,60}}, color={0,0,255}),
    Line(points={{0,-60},{0,-90},{-30,-90},{30,-90}}, color={0,0,255}),
    Text(extent={{-150,-100},{150,-140}}, textString="%name")}));
end OnePin;
