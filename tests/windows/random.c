// bcryptprimitives.dll, which Wine 8 lacks. A Rust program does not start without its ProcessPrng.
#include <windows.h>

#include <ntsecapi.h>

__declspec(dllexport) BOOL WINAPI ProcessPrng(BYTE *bytes, SIZE_T count) {
    return RtlGenRandom(bytes, (ULONG)count);
}
