/* Wraps SoftHSM, so that it makes its own IV as the device in OWN_IV is documented to.
 *
 * cloudhsm: opens only read-write sessions, takes only an IV of zeros, and writes over it.
 * luna:     takes no IV, and puts its own 16 bytes after the ciphertext.
 * zeros:    takes only an IV of zeros, and uses it.
 * plain:    takes any IV, and stops the process if it is offered zeros.
 */
#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>

typedef unsigned long ulong;
typedef struct { unsigned char *iv; ulong iv_length, iv_bits; void *aad; ulong aad_length, tag_bits; } Gcm;
typedef struct { ulong kind; Gcm *gcm; ulong length; } Mechanism;
typedef struct { unsigned char version[2]; ulong (*call[68])(); } Functions;

enum { OPEN_SESSION = 12, ENCRYPT_INIT = 29, ENCRYPT = 30 };
enum { READ_WRITE = 2, BAD_ARGUMENTS = 0x07, BAD_PARAMETER = 0x71 };

static Functions *real, wrapped;
static unsigned char own_iv[16];

static int is(const char *device) { return !strcmp(getenv("OWN_IV"), device); }

static ulong open_session(ulong slot, ulong flags, void *data, void *notify, ulong *session) {
    if (is("cloudhsm") && !(flags & READ_WRITE)) return BAD_ARGUMENTS;
    return real->call[OPEN_SESSION](slot, flags, data, notify, session);
}

static ulong encrypt_init(ulong session, Mechanism *mechanism, ulong key) {
    Gcm gcm = *mechanism->gcm;
    int has_zeros = gcm.iv_length == 12 && !memcmp(gcm.iv, (char[12]){0}, 12);
    if (is("plain") && has_zeros) abort();
    if (is("luna") ? gcm.iv_length != 0 : !is("plain") && !has_zeros) return BAD_PARAMETER;
    if (getrandom(own_iv, sizeof own_iv, 0) < 0) abort();
    if (is("cloudhsm")) memcpy(gcm.iv, own_iv, 12);
    if (is("luna")) gcm.iv = own_iv, gcm.iv_length = 16, gcm.iv_bits = 128;
    return real->call[ENCRYPT_INIT](session, &(Mechanism){mechanism->kind, &gcm, sizeof gcm}, key);
}

static ulong encrypt(ulong session, void *plain, ulong length, unsigned char *out, ulong *room) {
    ulong outcome = real->call[ENCRYPT](session, plain, length, out, room);
    if (outcome == 0 && is("luna")) {
        if (out) memcpy(out + *room, own_iv, sizeof own_iv);
        *room += sizeof own_iv;
    }
    return outcome;
}

ulong C_GetFunctionList(Functions **list) {
    ulong (*get)(Functions **) = dlsym(dlopen(REAL_MODULE, RTLD_NOW), "C_GetFunctionList");
    get(&real);
    wrapped = *real;
    wrapped.call[OPEN_SESSION] = open_session;
    wrapped.call[ENCRYPT_INIT] = encrypt_init;
    wrapped.call[ENCRYPT] = encrypt;
    *list = &wrapped;
    return 0;
}
