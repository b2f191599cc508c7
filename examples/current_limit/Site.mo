package Site "A plant with its own names and a current limit"
  model LimitedInverter "Inverter whose current reference stays within a circle"
    extends Microgrid.Interfaces.PartialInverter;
    parameter Microgrid.Units.Current iMax = 30 "Largest magnitude of the current reference";
    Real share(unit="1") "Share of the demand that is granted";
  equation
    share = iMax/sqrt(max(iMax^2, ildDemand^2 + ilqDemand^2));
    ildRef = share*ildDemand;
    ilqRef = share*ilqDemand;
  end LimitedInverter;

  model Plant "Two inverters and one load"
    inner Microgrid.CommonFrame commonFrame(omega=east.omega);
    Microgrid.Inverter east;
    LimitedInverter west(iMax=15.5);
    Microgrid.Bus eastBus;
    Microgrid.Bus westBus;
    Microgrid.Line cable(x=0.58);
    Microgrid.ResistiveLoad heater;
    Microgrid.Interfaces.RealInput u_east(unit="V", start=380) "Voltage setpoint";
    Microgrid.Interfaces.RealInput u_west(unit="V", start=380) "Voltage setpoint";
    Microgrid.Interfaces.RealInput heaterOhms(unit="Ohm", start=16) "Load resistance";
  equation
    connect(u_east, east.vset);
    connect(u_west, west.vset);
    connect(heaterOhms, heater.r);
    cable.r = 0.35;
    connect(east.pin, eastBus.pin);
    connect(eastBus.pin, cable.a);
    connect(cable.b, westBus.pin);
    connect(west.pin, westBus.pin);
    connect(heater.pin, westBus.pin);
    annotation (experiment(StopTime=2, Tolerance=1e-6));
  end Plant;
end Site;
