within Microgrid;
package Units "The SI types that the library uses"
  type Time = Real(unit="s");
  type Angle = Real(unit="rad");
  type AngularFrequency = Real(unit="rad/s");
  type Frequency = Real(unit="Hz");
  type Voltage = Real(unit="V");
  type Current = Real(unit="A");
  type ActivePower = Real(unit="W");
  type ReactivePower = Real(unit="var");
  type ApparentPower = Real(unit="VA");
  type Energy = Real(unit="J");
  type Resistance = Real(unit="Ohm");
  type Reactance = Real(unit="Ohm");
  type Inductance = Real(unit="H");
  type Capacitance = Real(unit="F");
  type VoltageIntegral = Real(unit="V.s");
  type CurrentIntegral = Real(unit="A.s");
end Units;
