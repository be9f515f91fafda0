"""G-code text: reading a program, and writing it again with some spans replaced.

In the order in which a program passes them:

reader              file to Program, given the controller's `dialects` entry and `setup`
words, vocabulary   a line's words, and what each code is about
expansion/          parameters, flow, cutter compensation and cycles become plain lines
interpretation/     runs those lines on a `state`, into a `track` of moves, and `events`
recording, record   gathers and holds what that showed
program             its two views: `spans` and `passages` for G-code; `sections` for tables.
                    `beam` and `warnings` say what else the record shows
render, frame       one span's blocks, and the lines around them
writer, header      the whole program, with the `marks` by which it is known again
split, readback     a written program taken apart, to verify it
"""
