(precontour 0.2.0 output, not to be optimized again)
(machine stage)
(tolerance 0.02 mm, controller fluidnc)
(needs acceleration_mm_per_sec2 of X2000 Y2000)
(needs junction_deviation_mm of at least 0.01)
(needs arc_tolerance_mm of 0.002)
(needs idle_ms of 255, so that the drives stay on during a dwell)
(needs a link that carries 11520 bytes a second, or a file on its own card)
(needs a sender that counts characters, and does not wait for each ok)
(needs the feed override at 100 percent)
(needs no rotation, scaling or mirroring but what the program states)
(overtravel of Y, 0.021 mm below the programmed moves)
(precontour end of header)
G20 G90 G17
G0 X0. Y0.
(precontour settles)
G4 P0.1
M3 S1000
(precontour lines 4 to 5)
G90 G93
G1 X0.00001 Y0. F99999
X0.00078 F20295
X0.0024 F18247
X0.00483 F16682
X0.00802 F16051
X0.01195 F15905
X0.01663 F15920
X0.02213 F15912
X0.02897 Y-0.00002 F14801
X0.03939 Y0.00007 F10356
X0.04964 Y0.00021 F10303
X0.05858 Y-0.00043 F11894
X0.06653 Y-0.0008 F13995
X0.07411 Y-0.00015 F15011
X0.08155 Y0.00145 F15106
X0.08835 Y0.0038 F15353
X0.09421 Y0.00681 F15235
X0.09929 Y0.01055 F15097
X0.10373 Y0.01506 F15107
X0.10748 Y0.01982 F15198
X0.11042 Y0.02412 F16030
X0.11261 Y0.02772 F16099
X0.11427 Y0.03068 F16154
X0.11538 Y0.033 F16590
X0.11594 Y0.03469 F16889
X0.11662 Y0.03575 F14152
X0.11782 Y0.03632 F10965
X0.11869 Y0.03749 F9543
X0.11923 Y0.03868 F8326
X0.11965 Y0.03945 F5918
X0.11992 Y0.0399 F3328
G1 X0.12 Y0.04 F1780 (t=0.182)
G94
F120
(precontour end of cut)
M5
M30
