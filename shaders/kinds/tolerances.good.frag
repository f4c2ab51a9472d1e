#version 450
// input: 0.3 0.021 0.001 0.004
// expect: clean
// Each loop may end a pass sooner or later, or run to its bound, and arrives as close.
layout(location=0) in vec2 uv;
layout(location=0) out vec4 color;
layout(set=0,binding=0) readonly buffer In { float v[]; };

precision mediump float;

float wall(float slope, float t) {
    return (20.0 - slope * t) * 0.7;
}

float by_break(float slope, float tolerance) {
    float t = 0.0;
    for (int i = 0; i < 32; i++) {
        float d = wall(slope, t);
        if (abs(d) < tolerance || t > 100.0) break;
        t += d;
    }
    return t;
}

float by_condition(float slope, float tolerance) {
    float t = 0.0, d = 1.0;
    for (float i = 0.0; i < 32.0 && d > tolerance; i++) {
        d = wall(slope, t);
        t += d;
    }
    return t;
}

float by_while(float slope, float tolerance) {
    float t = 0.0, d = 1.0;
    while (d > tolerance) {
        d = wall(slope, t);
        t += d;
    }
    return t;
}

float by_do(float slope, float tolerance) {
    float t = 0.0, d;
    do {
        d = wall(slope, t);
        t += d;
    } while (d >= tolerance);
    return t;
}

float by_return(float slope, float tolerance) {
    float t = 0.0;
    for (int i = 0; i < 32; i++) {
        float d = wall(slope, t);
        if (d < tolerance) return t;
        t += d;
    }
    return -1.0;
}

float by_flag(float slope, float tolerance) {
    float t = 0.0;
    bool hit = false;
    for (int i = 0; i < 32 && !hit; i++) {
        float d = wall(slope, t);
        if (d < tolerance) hit = true;
        else t += d;
    }
    return t;
}

float newton(float square, float tolerance) {
    float x = square;
    for (int i = 0; i < 20 && abs(x * x - square) > tolerance; i++) x = 0.5 * (x + square / x);
    return x;
}

float series(float x, float tolerance) {
    float term = 1.0, sum = 1.0;
    for (int i = 1; i < 20 && term > tolerance; i++) {
        term *= x / float(i);
        sum += term;
    }
    return sum;
}

void main() {
    float slope = normalize(vec3(uv - 0.5, 1.0)).z;
    color.r = (by_break(slope, v[0]) + by_break(slope, v[2]) + by_condition(slope, v[2])) * 0.01;
    color.g = (by_while(slope, v[1]) + by_do(slope, v[1])) * 0.01;
    color.b = (by_return(slope, v[1]) + by_flag(slope, v[1])) * 0.01;
    color.a = (newton(1.0 + uv.x * 3.0 + uv.y, v[3]) + series(uv.x + uv.y, v[2])) * 0.1;
}
