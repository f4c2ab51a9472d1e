#version 450
// input: 2.0 0.37
// expect: clean
// Each loop runs until nothing changes, which may be a round sooner or later.
layout(local_size_x=64) in;
layout(set=0,binding=0) readonly buffer In { float v[]; };
layout(set=0,binding=1) writeonly buffer Out { float o[]; };

void main() {
    uint id = gl_GlobalInvocationID.x;
    float a = v[0] + v[1] * float(id);

    float root = a;
    for (int i = 0; i < 20; i++) {
        float next = 0.5 * (root + a / root);
        if (next == root) break;
        root = next;
    }

    float series = 0.0, term = 1.0, before, n = 0.0;
    do {
        before = series;
        series += term;
        term *= a * 0.01 / ++n;
    } while (series != before);

    mediump float square = a, rough = a;
    for (int i = 0; i < 20; i++) {
        mediump float last = rough;
        rough = 0.5 * (rough + square / rough);
        if (rough == last) break;
    }
    o[id] = root + series + rough;
}
