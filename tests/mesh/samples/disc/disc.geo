// The unit disc: triangles above the diameter, quadrangles below.
Point(1) = {0, 0, 0, 1};
Point(2) = {1, 0, 0, 1};
Point(3) = {0, 1, 0, 1};
Point(4) = {-1, 0, 0, 1};
Point(5) = {0, -1, 0, 1};
Circle(1) = {2, 1, 3};
Circle(2) = {3, 1, 4};
Circle(3) = {4, 1, 5};
Circle(4) = {5, 1, 2};
Line(5) = {4, 2};
Transfinite Curve{1:5} = 3;
Curve Loop(1) = {1, 2, 5};
Curve Loop(2) = {5, -4, -3};
Plane Surface(1) = {1};
Plane Surface(2) = {2};
Recombine Surface{2};
Physical Curve("rim", 7) = {1:4};
Physical Surface("fluid", 1) = {1, 2};
