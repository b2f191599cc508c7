within Microgrid.Interfaces;
connector Pin "Balanced three-phase terminal in the common DQ frame"
  Units.Voltage vD "Voltage, D axis";
  Units.Voltage vQ "Voltage, Q axis";
  flow Units.Current iD "Current into the component, D axis";
  flow Units.Current iQ "Current into the component, Q axis";
  annotation (Icon(graphics={
    Rectangle(extent={{-100,100},{100,-100}}, lineColor={0,0,255}, fillColor={0,0,255},
      fillPattern=FillPattern.Solid)}));
end Pin;
