within Microgrid.Interfaces;
partial model TwoPin "Series branch between two buses"
  Pin a "Sending end"
    annotation (Placement(transformation(extent={{-110,-10},{-90,10}})));
  Pin b "Receiving end"
    annotation (Placement(transformation(extent={{90,-10},{110,10}})));
  Units.Current iD(nominal=25) "Current from a to b, D axis";
  Units.Current iQ(nominal=25) "Current from a to b, Q axis";
equation
  a.iD = iD;
  a.iQ = iQ;
  b.iD = -iD;
  b.iQ = -iQ;
  annotation (Icon(graphics={
    Line(points={{-90,0},{90,0}}, color={0,0,255}),
    Text(extent={{-150,-40},{150,-80}}, textString="%name")}));
end TwoPin;
