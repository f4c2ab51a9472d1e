#version 450
// input: 1.2345678 0.001 3.1415927
// expect: clean
// Dekker's product. Its reference is 0 but for noise, which several sites share the blame for.
layout(local_size_x=64) in;
layout(set=0,binding=0) readonly buffer In { float v[]; };
layout(set=0,binding=1) writeonly buffer Out { float o[]; };

void main() {
    uint id = gl_GlobalInvocationID.x;
    float a = v[0] + v[1] * float(id);
    precise float p = a * v[2];
    precise float ta = a * 4097.0;
    precise float ah = ta - (ta - a);
    precise float al = a - ah;
    precise float tb = v[2] * 4097.0;
    precise float bh = tb - (tb - v[2]);
    precise float bl = v[2] - bh;
    precise float e = ((ah * bh - p) + ah * bl + al * bh) + al * bl;
    o[id] = e;
}
