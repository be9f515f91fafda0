(precontour 0.2.0 output, not to be optimized again)
(machine belt-laser)
(tolerance 0.05 mm, controller grbl)
(needs laser mode, $32=1)
(needs acceleration $120 to $122 of X5000 Y5000 mm/s2)
(needs $11 of at least 0.01, and $12=0.002)
(needs $1=255, so that the drives stay on during a dwell)
(needs a link that carries 11520 bytes a second, or a file on its own card)
(needs a sender that counts characters, and does not wait for each ok)
(needs the feed override at 100 percent)
(needs no rotation, scaling or mirroring but what the program states)
(no overtravel)
(precontour end of header)
(several cuts, each after a rapid)
G21 G90 G17
G0 X0 Y0
M4 S0
G0 X1 Y0.5
(precontour settles)
G4 P0.25
(precontour lines 6 to 7)
G90 G93
G1 X1.0125 Y0.5 F27065 S4.576
X1.0625 F23011 S60.382
X1.1875 F13815 S288.388
X1.3 F18799 S535.94
X1.4625 F16514 S595.354
X1.7125 F11850 S592.921
X2.1125 F7407 S600
X2.5375 F6940
X2.8625 F9078
X3.1875 F9181
X3.3125 F23655
X3.4875 Y0.5125 F15613 S590.601
X3.6875 Y0.4875 F12706 S497.934
X3.7875 Y0.475 F21993 S394.733
X3.8875 Y0.5125 F16065 S348.083
X3.95 Y0.6 F14333 S225.619
X3.9875 Y0.6875 F17479 S137.636
X4. Y0.7875 F16548 S242.643
Y0.9375 F16173 S292.907
Y1.1625 F13121 S300
Y1.35 F16384
Y1.5375 F15282 S298.394
Y1.6875 F15953 S278.112
Y1.8 F17096 S218.085
Y1.8875 F16282 S141.803
Y1.9625 F13618 S53.764
Y1.9875 F26679 S10.695
G1 X4. Y2. F19948 S1.905 (t=0.116)
G94
F3000 S300
(precontour end of cut)
G0 X6 Y0
G1 X8 S600
M5
G0 X9 Y3
(precontour settles)
G4 P0.25
M3 S500
(precontour lines 13 to 13)
G90 G93
G1 X9. Y3.05 F18524
X9.0125 Y3.15 F12809
X9.025 Y3.2125 F20612
X9.075 Y3.3375 F13682
X9.125 Y3.45 F19339
X9.2375 Y3.6125 F13225
X9.3375 Y3.7 F20217
X9.525 Y3.825 F12386
X9.65 Y3.8875 F21154
X9.8625 Y3.95 F13254
X10.075 F13676
X10.2375 Y3.925 F17631
X10.3875 Y3.875 F18170
X10.6 Y3.75 F11595
X10.7125 Y3.65 F19171
X10.85 Y3.475 F11771
X10.9125 Y3.35 F17288
X10.9625 Y3.225 F15940
X10.9875 Y3.15 F18032
X11. Y3.0625 F11412
Y3.025 F21789
G1 X11. Y3. F18988 (t=0.084)
G94
F3000
(precontour end of cut)
M5
G0 X0 Y0
M2
