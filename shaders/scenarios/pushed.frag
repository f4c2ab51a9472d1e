#version 450
#extension GL_GOOGLE_include_directive : require
#ifndef SET
#define SET 0
#define LAST 8
#endif
#include "pushed.glsl"
layout(location = 0) out vec4 color;
void main() {
  storeSquare();
  color = vec4(1.0);
}
