// Runs the Linux program of its own name, so that tests under Wine can use glslang and SPIRV-Tools.
// Wine can start a Linux program but not wait for it, so a script leaves its output and status in files.
#include <fcntl.h>
#include <io.h>
#include <stdio.h>
#include <windows.h>

static char *(*to_linux)(const wchar_t *);

static void put_word(FILE *script, const wchar_t *word) {
    char bytes[4096], *text = bytes;
    WideCharToMultiByte(CP_UTF8, 0, word, -1, bytes, sizeof bytes, NULL, NULL);
    const char *converted = word[0] && word[1] == L':' ? to_linux(word) : NULL;
    fputs(" '", script);
    for (text = converted ? (char *)converted : bytes; *text; text++)
        *text == '\'' ? fputs("'\\''", script) : fputc(*text == '\\' ? '/' : *text, script);
    fputc('\'', script);
}

// Gives the file's first byte.
static int pass_on(const wchar_t *base, const wchar_t *ending, FILE *to) {
    wchar_t path[MAX_PATH];
    swprintf(path, MAX_PATH, L"%ls%ls", base, ending);
    FILE *file;
    while (!(file = _wfopen(path, L"rb"))) Sleep(2);
    int first = fgetc(file);
    for (int byte = first; to && byte != EOF; byte = fgetc(file)) fputc(byte, to);
    fclose(file);
    DeleteFileW(path);
    return first;
}

int wmain(int count, wchar_t **words) {
    wchar_t folder[MAX_PATH], base[MAX_PATH], own[MAX_PATH], line[2 * MAX_PATH];
    to_linux = (void *)GetProcAddress(GetModuleHandleW(L"kernel32"), "wine_get_unix_file_name");
    GetTempPathW(MAX_PATH, folder);
    swprintf(base, MAX_PATH, L"%lsbridge%lu", folder, GetCurrentProcessId());
    GetModuleFileNameW(NULL, own, MAX_PATH);
    *wcsrchr(own, L'.') = 0;
    GetCurrentDirectoryW(MAX_PATH, folder);

    FILE *script = _wfopen(base, L"wb");
    fputs("cd", script);
    put_word(script, folder);
    fputs(" &&", script);
    put_word(script, wcsrchr(own, L'\\') + 1);
    for (int at = 1; at < count; at++) put_word(script, words[at]);
    fputs(" >\"$0.out\" 2>\"$0.err\"; echo $? >\"$0.new\"; mv \"$0.new\" \"$0.status\"\n", script);
    fclose(script);

    STARTUPINFOW start = {.cb = sizeof start};
    PROCESS_INFORMATION process;
    swprintf(line, 2 * MAX_PATH, L"sh \"%hs\"", to_linux(base));
    if (!CreateProcessW(L"Z:\\bin\\sh", line, NULL, NULL, FALSE, 0, NULL, NULL, &start, &process)) return 127;
    _setmode(1, _O_BINARY);
    int status = pass_on(base, L".status", NULL);
    pass_on(base, L".out", stdout);
    pass_on(base, L".err", stderr);
    DeleteFileW(base);
    return status != '0';
}
