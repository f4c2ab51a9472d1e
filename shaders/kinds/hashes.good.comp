#version 450
// input: 0.37
// expect: clean
// Rounding gives each of these f32 hashes other noise, which is as good.
layout(local_size_x=64) in;
layout(set=0,binding=0) readonly buffer In { float v[]; };
layout(set=0,binding=1) writeonly buffer Out { float o[]; };

float mod289(float x) {
    return x - floor(x * (1.0 / 289.0)) * 289.0;
}

float permute(float x) {
    return mod289((34.0 * x + 1.0) * x);
}

float stir(float x) {
    return mod289(mod289(34.0 * x + 1.0) * (fract(x) + 1.0));
}

void main() {
    uint id = gl_GlobalInvocationID.x;
    vec3 m = vec3(vec2(id & 15u, id >> 4) / vec2(1920.0, 1080.0), v[0]) + 1.0;
    float permuted = permute(permute(permute(permute(m.x) + m.y) + m.z));
    float stirred = stir(stir(stir(stir(m.x) + m.y) + m.z));
    float p = fract((float(id) + v[0]) * 0.1031);
    p *= p + 33.33;
    p *= p + p;
    float sine = fract(sin(float(id) * 12.9898 + v[0]) * 43758.5453);
    o[id] = fract(permuted / 41.0) - fract(stirred / 41.0) + fract(p) - sine;
}
