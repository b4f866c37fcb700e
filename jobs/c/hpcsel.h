/* hpcsel's persistent protocol, for C99 or C++11 on a POSIX system. MIT licence.
 *
 *   hpcsel_serve(simulate, context)    calls simulate(run, seed, context) once a run
 *   hpcsel_number(run, name)           a design parameter; also _text, _flag and _json
 *   hpcsel_output(run, name, value)    one output of the run
 *   hpcsel_fail(format, ...)           fails the run, with a message as for printf
 *
 * Text is UTF-8, and lasts until the run ends. Names that end in _ are private.
 */
#ifndef HPCSEL_H
#define HPCSEL_H

#include <errno.h>
#include <fcntl.h>
#include <locale.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

typedef struct {
    char *bytes; /* ends with a NUL, after `size` bytes */
    size_t size, room;
} hpcsel_string_;

typedef struct {
    hpcsel_string_ name, json, text;
} hpcsel_member_;

typedef struct {
    hpcsel_member_ *members;
    size_t count;
} hpcsel_object_;

typedef struct {
    hpcsel_object_ design_;
    hpcsel_string_ answer_;
} hpcsel_run;

#ifdef __GNUC__
__attribute__((noreturn, format(printf, 1, 2)))
#endif
static inline void hpcsel_fail(const char *format, ...) {
    va_list arguments;
    fflush(stdout); /* so that the message is the last thing shown */
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
    exit(EXIT_FAILURE);
}

static inline void *hpcsel_resize_(void *block, size_t size) {
    if (!(block = realloc(block, size))) hpcsel_fail("out of memory");
    return block;
}

static inline void hpcsel_add_(hpcsel_string_ *to, const char *bytes, size_t size) {
    if (to->size + size >= to->room) {
        to->room = 2 * (to->size + size) + 1;
        to->bytes = (char *)hpcsel_resize_(to->bytes, to->room);
    }
    memcpy(to->bytes + to->size, bytes, size);
    to->size += size;
    to->bytes[to->size] = '\0';
}

static inline void hpcsel_put_(hpcsel_string_ *to, const char *text) {
    hpcsel_add_(to, text, strlen(text));
}

static inline void hpcsel_require_(int condition) {
    if (!condition) hpcsel_fail("the request is not a line of JSON with a design and a seed");
}

/* Passes any blanks, and then `wanted` if that comes next. */
static inline int hpcsel_take_(const char **at, char wanted) {
    *at += strspn(*at, " \t\r");
    if (**at != wanted) return 0;
    ++*at;
    return 1;
}

static inline unsigned long hpcsel_hex_(const char **at) {
    char digits[5] = "";
    hpcsel_require_(strspn(*at, "0123456789abcdefABCDEF") >= 4);
    memcpy(digits, *at, 4);
    *at += 4;
    return strtoul(digits, NULL, 16);
}

/* Adds, as UTF-8, the character whose digits follow a backslash and a u. */
static inline void hpcsel_unicode_(const char **at, hpcsel_string_ *to) {
    static const unsigned char lead[] = {0x00, 0xC0, 0xE0, 0xF0};
    unsigned long code = hpcsel_hex_(at);
    char bytes[4];
    size_t more, i;
    if (code >> 10 == 0xD800 >> 10 && strncmp(*at, "\\u", 2) == 0) {
        const char *after = *at + 2;
        unsigned long low = hpcsel_hex_(&after);
        if (low >> 10 == 0xDC00 >> 10) {
            code = 0x10000 + ((code & 0x3FF) << 10 | (low & 0x3FF));
            *at = after;
        }
    }
    if (code >= 0xD800 && code <= 0xDFFF) code = 0xFFFD; /* half a pair has no UTF-8 */
    more = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
    for (i = more; i > 0; i--, code >>= 6) bytes[i] = (char)(0x80 | (code & 0x3F));
    bytes[0] = (char)(lead[more] | code);
    hpcsel_add_(to, bytes, more + 1);
}

/* Decodes a string whose opening quote has been taken. */
static inline void hpcsel_unquote_(const char **at, hpcsel_string_ *to) {
    static const char escapes[] = "\"\\/bfnrtu", meanings[] = "\"\\/\b\f\n\r\t";
    for (;;) {
        const char *escape;
        size_t plain = strcspn(*at, "\"\\");
        hpcsel_add_(to, *at, plain);
        *at += plain;
        if (hpcsel_take_(at, '"')) return;
        hpcsel_require_(hpcsel_take_(at, '\\') && **at);
        escape = strchr(escapes, *(*at)++);
        hpcsel_require_(escape != NULL);
        if (*escape == 'u') hpcsel_unicode_(at, to);
        else hpcsel_add_(to, meanings + (escape - escapes), 1);
    }
}

/* Reads one value, up to the comma or brace after it. */
static inline void hpcsel_value_(const char **at, hpcsel_member_ *member) {
    const char *start = *at += strspn(*at, " \t\r"), *end = start;
    long depth = 0;
    while (depth > 0 || (**at != ',' && **at != '}')) {
        char next = *(*at)++;
        hpcsel_require_(next != '\0');
        if (next == '"') hpcsel_unquote_(at, &member->text);
        if (next == '{' || next == '[') depth++;
        if (next == '}' || next == ']') depth--;
        if (!strchr(" \t\r", next)) end = *at;
    }
    hpcsel_require_(end > start);
    hpcsel_add_(&member->json, start, (size_t)(end - start));
}

static inline hpcsel_object_ hpcsel_parse_(const char *at) {
    hpcsel_object_ object = {NULL, 0};
    hpcsel_require_(hpcsel_take_(&at, '{'));
    while (!hpcsel_take_(&at, '}')) {
        hpcsel_member_ member = {{NULL, 0, 0}, {NULL, 0, 0}, {NULL, 0, 0}};
        hpcsel_require_((!object.count || hpcsel_take_(&at, ',')) && hpcsel_take_(&at, '"'));
        hpcsel_unquote_(&at, &member.name);
        hpcsel_require_(hpcsel_take_(&at, ':'));
        hpcsel_value_(&at, &member);
        object.members =
            (hpcsel_member_ *)hpcsel_resize_(object.members, (object.count + 1) * sizeof member);
        object.members[object.count++] = member;
    }
    return object;
}

static inline void hpcsel_free_(hpcsel_object_ object) {
    while (object.count--) {
        free(object.members[object.count].name.bytes);
        free(object.members[object.count].json.bytes);
        free(object.members[object.count].text.bytes);
    }
    free(object.members);
}

static inline const hpcsel_member_ *hpcsel_find_(hpcsel_object_ object, const char *name) {
    while (object.count--) {
        const hpcsel_member_ *member = object.members + object.count;
        if (member->name.size == strlen(name) && !strcmp(member->name.bytes, name)) return member;
    }
    return NULL;
}

/* Any parameter as JSON text, which is the way to read a list, an object or null. */
static inline const char *hpcsel_json(const hpcsel_run *run, const char *name) {
    const hpcsel_member_ *member = hpcsel_find_(run->design_, name);
    if (!member) hpcsel_fail("the design has no parameter \"%s\"", name);
    return member->json.bytes;
}

/* A value's first character tells its type. */
static inline const char *hpcsel_typed_(const hpcsel_run *run, const char *name,
                                        const char *starts, const char *type) {
    const char *json = hpcsel_json(run, name);
    if (!strchr(starts, *json)) hpcsel_fail("parameter \"%s\" is %s, not %s", name, json, type);
    return json;
}

static inline double hpcsel_number(const hpcsel_run *run, const char *name) {
    const char *json = hpcsel_typed_(run, name, "-0123456789IN", "a number");
    size_t whole = strcspn(json, ".");
    hpcsel_string_ local = {NULL, 0, 0};
    char *end;
    double value;
    hpcsel_add_(&local, json, whole);
    if (json[whole]) { /* strtod wants the decimal mark of the model's locale */
        hpcsel_put_(&local, localeconv()->decimal_point);
        hpcsel_put_(&local, json + whole + 1);
    }
    value = strtod(local.bytes, &end);
    hpcsel_require_(!*end);
    free(local.bytes);
    return value;
}

static inline const char *hpcsel_text(const hpcsel_run *run, const char *name) {
    const hpcsel_string_ *text;
    hpcsel_typed_(run, name, "\"", "text");
    text = &hpcsel_find_(run->design_, name)->text;
    if (strlen(text->bytes) < text->size) hpcsel_fail("parameter \"%s\" holds a NUL", name);
    return text->bytes;
}

static inline int hpcsel_flag(const hpcsel_run *run, const char *name) {
    return *hpcsel_typed_(run, name, "tf", "true or false") == 't';
}

static inline void hpcsel_output(hpcsel_run *run, const char *name, double value) {
    hpcsel_string_ *to = &run->answer_;
    char text[64];
    hpcsel_put_(to, to->size > 1 ? ", \"" : "\"");
    for (; *name; name++) {
        if (*name == '"' || *name == '\\' || (unsigned char)*name < ' ') {
            snprintf(text, sizeof text, "\\u%04x", (unsigned)*name);
            hpcsel_put_(to, text);
        } else {
            hpcsel_add_(to, name, 1);
        }
    }
    hpcsel_put_(to, "\": ");
    snprintf(text, sizeof text, "%.16e", value);
    /* The text is asked and not the value, since -ffast-math takes every value for finite. */
    if (strstr(text, "nan")) {
        hpcsel_put_(to, "NaN");
    } else if (strstr(text, "inf")) {
        hpcsel_put_(to, *text == '-' ? "-Infinity" : "Infinity");
    } else { /* whatever lies between the first digit and the other 16 is the decimal mark */
        hpcsel_add_(to, text, *text == '-' ? 2 : 1);
        hpcsel_put_(to, ".");
        hpcsel_put_(to, strrchr(text, 'e') - 16);
    }
}

static inline int hpcsel_line_(hpcsel_string_ *line) {
    int next;
    line->size = 0;
    hpcsel_put_(line, "");
    while ((next = getchar()) != EOF && next != '\n') {
        char byte = (char)next;
        hpcsel_add_(line, &byte, 1);
    }
    return next != EOF || line->size > 0;
}

static inline void hpcsel_send_(int answers, const char *bytes, size_t size) {
    while (size > 0) {
        ssize_t sent = write(answers, bytes, size);
        if (sent < 0 && errno == EINTR) continue;
        if (sent < 0) hpcsel_fail("cannot answer: %s", strerror(errno));
        bytes += sent;
        size -= (size_t)sent;
    }
}

/* Answers requests until standard input ends, and returns 0 for main. From here on, what the
 * program prints goes to standard error. */
static inline int hpcsel_serve(void (*simulate)(hpcsel_run *run, long seed, void *context),
                               void *context) {
    hpcsel_string_ line = {NULL, 0, 0};
    int answers = dup(STDOUT_FILENO);
    if (answers < 0 || fcntl(answers, F_SETFD, FD_CLOEXEC) < 0 ||
        dup2(STDERR_FILENO, STDOUT_FILENO) < 0)
        hpcsel_fail("cannot set standard output aside: %s", strerror(errno));
    while (hpcsel_line_(&line)) {
        hpcsel_object_ request = hpcsel_parse_(line.bytes);
        const hpcsel_member_ *design = hpcsel_find_(request, "design");
        const hpcsel_member_ *seed = hpcsel_find_(request, "seed");
        hpcsel_run run = {{NULL, 0}, {NULL, 0, 0}};
        hpcsel_require_(design && seed);
        hpcsel_require_(strspn(seed->json.bytes, "0123456789") == seed->json.size);
        run.design_ = hpcsel_parse_(design->json.bytes);
        hpcsel_put_(&run.answer_, "{");
        simulate(&run, strtol(seed->json.bytes, NULL, 10), context);
        hpcsel_put_(&run.answer_, "}\n");
        fflush(stdout);
        hpcsel_send_(answers, run.answer_.bytes, run.answer_.size);
        free(run.answer_.bytes);
        hpcsel_free_(run.design_);
        hpcsel_free_(request);
    }
    free(line.bytes);
    close(answers);
    return 0;
}

#endif
