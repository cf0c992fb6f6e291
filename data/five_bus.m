function mpc = five_bus
% A made-up MATPOWER case in two areas, with a phase shifter, a DC line and both kinds of cost.
mpc.version = '2';
mpc.baseMVA = 100;

%	bus	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	10	3	0	0	0	0	1	1	0	220	1	1.1	0.9;
	20	2	40	10	0	0	1	1	0	220	1	1.1	0.9;
	30	1	90	20	2	15	1	1	0	220	2	1.1	0.9;
	41	2	60	15	0	0	2	1	0	110	2	1.1	0.9;
	42	1	70	15	0	0	2	1	0	110	2	1.1	0.9;
];
mpc.bus_name = {'North'; 'East'; 'South'; 'Mill'; 'Harbour'};

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	10	0	0	150	-150	1.02	100	1	250	0;
	20	0	0	80	-80	1.02	100	1	100	10;
	41	0	0	80	-80	1.01	100	1	120	0;
];

%	from	to	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	10	20	0.004	0.04	0.02	150	0	0	0	0	1	-360	360;
	10	30	0.005	0.05	0.02	90	0	0	0	0	1	-360	360;
	20	30	0.006	0.06	0.02	0	0	0	0	0	1	-30	30;
	20	41	0.002	0.10	0.01	80	0	0	1.02	0	1	-360	360;
	42	30	0.002	0.12	0	80	0	0	0.98	2	1	-360	360;
	41	42	0.010	0.08	0.01	70	0	0	0	0	1	-360	360;
	10	41	0.002	0.10	0	80	0	0	0	0	0	-360	360;
];

%	from	to	status	Pf	Pt	Qf	Qt	Vf	Vt	Pmin	Pmax	QminF	QmaxF	QminT	QmaxT	loss0	loss1
mpc.dcline = [
	10	42	1	10	9.3	0	0	1.02	1	0	20	-10	10	-10	10	0.5	0.02;
];

%	model	startup	shutdown	n	then coefficients (model 2) or points (model 1)
mpc.gencost = [
	2	0	0	3	0.01	18	100	0	0	0;
	1	0	0	3	10	400	50	1600	100	3600;
	2	0	0	2	45	0	0	0	0	0;
];
