within Microgrid.Examples;
model ThreeInverter "The test system of Ma and Wang under droop control, started from zero"
  inner CommonFrame commonFrame(fn=50, omega=der1.omega)
    annotation (Placement(transformation(extent={{-50,70},{-30,90}})));
  Inverter der1(vset=380)
    annotation (Placement(transformation(extent={{-90,30},{-70,50}})));
  Inverter der2(vset=380)
    annotation (Placement(transformation(extent={{-10,30},{10,50}})));
  Inverter der3(vset=380)
    annotation (Placement(transformation(extent={{70,30},{90,50}})));
  Bus b1 annotation (Placement(transformation(extent={{-90,-10},{-70,10}})));
  Bus b2 annotation (Placement(transformation(extent={{-10,-10},{10,10}})));
  Bus b3 annotation (Placement(transformation(extent={{70,-10},{90,10}})));
  Microgrid.Line line1(r=0.23, x=0.1)
    annotation (Placement(transformation(extent={{-50,-30},{-30,-10}})));
  Microgrid.Line line2(r=0.35, x=0.58)
    annotation (Placement(transformation(extent={{30,-30},{50,-10}})));
  ResistiveLoad load1(r=25)
    annotation (Placement(transformation(extent={{-90,-60},{-70,-40}})));
  ResistiveLoad load3(r=20)
    annotation (Placement(transformation(extent={{70,-60},{90,-40}})));
equation
  connect(der1.pin, b1.pin) annotation (Line(points={{-80,30},{-80,0}}, color={0,0,255}));
  connect(der2.pin, b2.pin) annotation (Line(points={{0,30},{0,0}}, color={0,0,255}));
  connect(der3.pin, b3.pin) annotation (Line(points={{80,30},{80,0}}, color={0,0,255}));
  connect(line1.a, b1.pin)
    annotation (Line(points={{-50,-20},{-74,-20},{-74,0},{-80,0}}, color={0,0,255}));
  connect(line1.b, b2.pin)
    annotation (Line(points={{-30,-20},{-6,-20},{-6,0},{0,0}}, color={0,0,255}));
  connect(line2.a, b2.pin)
    annotation (Line(points={{30,-20},{6,-20},{6,0},{0,0}}, color={0,0,255}));
  connect(line2.b, b3.pin)
    annotation (Line(points={{50,-20},{74,-20},{74,0},{80,0}}, color={0,0,255}));
  connect(load1.pin, b1.pin) annotation (Line(points={{-80,-40},{-80,0}}, color={0,0,255}));
  connect(load3.pin, b3.pin) annotation (Line(points={{80,-40},{80,0}}, color={0,0,255}));
  annotation (experiment(StopTime=2, Tolerance=1e-6, Interval=1e-3));
end ThreeInverter;
