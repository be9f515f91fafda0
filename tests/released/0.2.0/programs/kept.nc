(the first cut is slow enough to hold as written)
G21 G90 G17 G64 P0.005
G0 X0 Y0
G1 X0.2 F20
G4 P0.1
G1 X2 F3000
G3 X3 Y1 I0 J1
M8
X2 Y2 I-1 J0
M2
