// Stands in for a user's program, and for a browser.
//
//   probe exit CODE [ARG]...   prints each ARG on a line, in UTF-8, and exits with CODE
//   probe interrupt            sends Ctrl-C to its console, and exits with 7 once it has had it too
//   probe console LINE         runs a command line in a console of its own, and exits as it does
//   probe --remote-debugging-pipe ...   writes the first command that it gets to the file `heard`
#include <fcntl.h>
#include <io.h>
#include <stdio.h>
#include <stdlib.h>
#include <windows.h>

static BOOL WINAPI on_interrupt(DWORD event) {
    Sleep(300);
    ExitProcess(event == CTRL_C_EVENT ? 7 : 1);
}

int wmain(int count, wchar_t **words) {
    char bytes[4096];
    if (!wcscmp(words[1], L"interrupt")) {
        SetConsoleCtrlHandler(on_interrupt, TRUE);
        GenerateConsoleCtrlEvent(CTRL_C_EVENT, 0);
        Sleep(10000);
        return 2;
    }
    if (!wcscmp(words[1], L"console")) {
        STARTUPINFOW start = {.cb = sizeof start};
        PROCESS_INFORMATION process;
        DWORD code;
        if (!CreateProcessW(NULL, words[2], NULL, NULL, FALSE, CREATE_NEW_CONSOLE, NULL, NULL, &start, &process)) return 1;
        WaitForSingleObject(process.hProcess, 30000);
        return GetExitCodeProcess(process.hProcess, &code) ? (int)code : 1;
    }
    if (!wcscmp(words[1], L"exit")) {
        _setmode(1, _O_BINARY);
        for (int at = 3; at < count; at++)
            if (WideCharToMultiByte(CP_UTF8, 0, words[at], -1, bytes, sizeof bytes, NULL, NULL)) puts(bytes);
        return (int)wcstoul(words[2], NULL, 0);
    }
    size_t commands;
    DWORD length;
    FILE *heard = fopen("heard", "wb");
    if (swscanf(words[count - 1], L"--remote-debugging-io-pipes=%zu", &commands) != 1) return 1;
    return !ReadFile((HANDLE)commands, bytes, sizeof bytes, &length, NULL) || !fwrite(bytes, 1, length, heard);
}
