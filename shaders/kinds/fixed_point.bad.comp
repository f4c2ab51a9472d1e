#version 450
// input: 0.1 0.7
// expect: branch-flip
// The counter is to come round to where it began, and steps past it.
layout(local_size_x=64) in;
layout(set=0,binding=0) readonly buffer In { float v[]; };
layout(set=0,binding=1) writeonly buffer Out { float o[]; };

void main() {
    uint id = gl_GlobalInvocationID.x;
    float start = v[1] * float(id + 1u);
    float t = start;
    int steps = 0;
    while (steps < 40) {
        t += steps < 10 ? v[0] : -v[0] * 2.0;
        steps++;
        if (t == start) break; // <- cause
    }
    o[id] = float(steps);
}
