#version 450
// input: 1000.0 0.3
// expect: branch-flip
// What is left of the way looks like a residual, but a mediump counter is behind it.
layout(location=0) in vec2 uv;
layout(location=0) out vec4 color;
layout(set=0,binding=0) readonly buffer In { float v[]; };

void main() {
    mediump float t = v[0], stride = v[1];
    mediump float end = v[0] + uv.x * 8.0; // <- cause
    int steps = 0;
    while (end - t > 0.6 && steps < 40) {
        t += stride; // <- cause
        steps++;
    }
    color = vec4(float(steps) / 32.0);
}
