// Moves UDP datagrams between the kernel and JavaScript in batches. It never looks inside one.
//
// When a socket is readable, one recvmmsg fills the slots of a buffer that JavaScript owns. One
// call lets JavaScript overwrite each slot with its answer, and sendmmsg sends those back.

#define _GNU_SOURCE
#define NAPI_VERSION 8

#include <errno.h>
#include <netinet/in.h>
#include <node_api.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>
#include <uv.h>

enum { SLOTS = 64, MAX_DATAGRAM_BYTES = 65536, NO_ANSWER = -1 };

typedef union {
  struct sockaddr any;
  struct sockaddr_in v4;
  struct sockaddr_in6 v6;
} Address;

// engine.ts has the same layout.
typedef struct {
  uint32_t length;  // Of the datagram, and then of its answer.
  int32_t sender;   // The descriptor that the answer leaves through.
  Address peer;
  uint8_t padding[28];
  uint8_t data[MAX_DATAGRAM_BYTES];
} Slot;

_Static_assert(offsetof(Slot, peer) == 8 && offsetof(Slot, data) == 64, "see engine.ts");

typedef struct {
  uv_poll_t poll;
  int fd;
  socklen_t address_size;
  Slot *slots;
  napi_env env;
  napi_ref memory;  // Keeps the slots alive.
  napi_ref owner;   // Has the methods `onBatch(count)` and `onClose()`.
  napi_async_context context;
  napi_async_cleanup_hook_handle cleanup;
  bool is_torn_down;  // JavaScript can no longer be called.
} Socket;

// An exception in the method is an uncaught one, as in any listener.
static void call_owner(Socket *self, const char *name, int argument) {
  napi_env env = self->env;
  napi_handle_scope scope;
  if (napi_open_handle_scope(env, &scope) != napi_ok) return;
  napi_value owner, method, value, error;
  bool has_thrown = false;
  if (napi_get_reference_value(env, self->owner, &owner) == napi_ok &&
      napi_get_named_property(env, owner, name, &method) == napi_ok &&
      napi_create_int32(env, argument, &value) == napi_ok) {
    napi_make_callback(env, self->context, owner, method, 1, &value, NULL);
  }
  if (napi_is_exception_pending(env, &has_thrown) == napi_ok && has_thrown &&
      napi_get_and_clear_last_exception(env, &error) == napi_ok) {
    napi_fatal_exception(env, error);
  }
  napi_close_handle_scope(env, scope);
}

typedef struct {
  struct mmsghdr messages[SLOTS];
  struct iovec vectors[SLOTS];
  int count;
} Batch;

static void add_to_batch(Batch *batch, Slot *slot, size_t length, socklen_t address_size) {
  struct iovec *vector = &batch->vectors[batch->count];
  *vector = (struct iovec){.iov_base = slot->data, .iov_len = length};
  batch->messages[batch->count++].msg_hdr = (struct msghdr){
      .msg_name = &slot->peer, .msg_namelen = address_size, .msg_iov = vector, .msg_iovlen = 1};
}

static void send_batch(Batch *batch, int fd) {
  for (int done = 0; done < batch->count;) {
    int sent = sendmmsg(fd, batch->messages + done, batch->count - done, 0);
    // One that cannot go, for want of a route or of room, is lost without holding up the rest.
    done += sent > 0 ? sent : 1;
  }
  batch->count = 0;
}

static void send_answers(Socket *self, int count) {
  Batch batch;
  batch.count = 0;
  int fd = self->fd;
  for (Slot *slot = self->slots; slot < self->slots + count; slot++) {
    if (slot->sender == NO_ANSWER || slot->length > MAX_DATAGRAM_BYTES) continue;
    if (slot->sender != fd) send_batch(&batch, fd);
    fd = slot->sender;
    add_to_batch(&batch, slot, slot->length, self->address_size);
  }
  send_batch(&batch, fd);
}

// One batch a turn, so that a flood leaves time for other sockets and for timers.
static void on_readable(uv_poll_t *poll, int status, int events) {
  (void)events;
  Socket *self = poll->data;
  // libuv stops polling at an error. On UDP that concerns one datagram, and reading clears it.
  if (status < 0) uv_poll_start(poll, UV_READABLE, on_readable);

  Batch batch;
  batch.count = 0;
  for (int i = 0; i < SLOTS; i++) {
    add_to_batch(&batch, &self->slots[i], MAX_DATAGRAM_BYTES, self->address_size);
  }
  int count = recvmmsg(self->fd, batch.messages, SLOTS, 0, NULL);
  if (count <= 0) return;
  for (int i = 0; i < count; i++) {
    self->slots[i].length = batch.messages[i].msg_len;
    self->slots[i].sender = NO_ANSWER;
  }
  call_owner(self, "onBatch", count);
  send_answers(self, count);
}

// The descriptor stays open until here, since the batch under way may still name it.
static void on_closed(uv_handle_t *handle) {
  Socket *self = handle->data;
  close(self->fd);
  if (!self->is_torn_down) call_owner(self, "onClose", 0);
  napi_async_destroy(self->env, self->context);
  napi_delete_reference(self->env, self->owner);
  napi_delete_reference(self->env, self->memory);
  napi_remove_async_cleanup_hook(self->cleanup);
  free(self);
}

static void start_closing(Socket *self) {
  uv_handle_t *handle = (uv_handle_t *)&self->poll;
  if (!uv_is_closing(handle)) uv_close(handle, on_closed);
}

// The thread ends while the socket is open.
static void on_teardown(napi_async_cleanup_hook_handle hook, void *data) {
  (void)hook;
  Socket *self = data;
  self->is_torn_down = true;
  start_closing(self);
}

typedef struct {
  char address[128];
  int32_t port;
  int32_t receive_buffer;
  bool is_ipv6;
  bool reuse_address;
  bool reuse_port;
} Binding;

static napi_value field(napi_env env, napi_value object, const char *name) {
  napi_value value = NULL;
  napi_get_named_property(env, object, name, &value);
  return value;
}

static bool read_binding(napi_env env, napi_value from, Binding *to) {
  napi_value address = field(env, from, "address");
  return !(napi_get_value_string_utf8(env, address, to->address, sizeof to->address, NULL) ||
           napi_get_value_int32(env, field(env, from, "port"), &to->port) ||
           napi_get_value_int32(env, field(env, from, "receiveBuffer"), &to->receive_buffer) ||
           napi_get_value_bool(env, field(env, from, "isIPv6"), &to->is_ipv6) ||
           napi_get_value_bool(env, field(env, from, "reuseAddress"), &to->reuse_address) ||
           napi_get_value_bool(env, field(env, from, "reusePort"), &to->reuse_port));
}

static int set_option(int fd, int level, int name, int value) {
  return setsockopt(fd, level, name, &value, sizeof value);
}

static socklen_t address_size_of(const Binding *binding) {
  return binding->is_ipv6 ? sizeof(struct sockaddr_in6) : sizeof(struct sockaddr_in);
}

// Returns a descriptor, or a libuv error, which is negative.
static int bind_socket(const Binding *binding) {
  Address local;
  int error = binding->is_ipv6 ? uv_ip6_addr(binding->address, binding->port, &local.v6)
                               : uv_ip4_addr(binding->address, binding->port, &local.v4);
  if (error) return error;
  int fd = socket(local.any.sa_family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (fd < 0) return -errno;
  if (set_option(fd, SOL_SOCKET, SO_RCVBUF, binding->receive_buffer) ||
      set_option(fd, SOL_SOCKET, SO_REUSEADDR, binding->reuse_address) ||
      set_option(fd, SOL_SOCKET, SO_REUSEPORT, binding->reuse_port) ||
      (binding->is_ipv6 && set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 1)) ||
      bind(fd, &local.any, address_size_of(binding))) {
    error = -errno;
    close(fd);
    return error;
  }
  return fd;
}

static napi_value throw_system_error(napi_env env, int error) {
  napi_throw_error(env, uv_err_name(error), uv_strerror(error));
  return NULL;
}

// open(memory, binding, owner) returns the descriptor, or throws an error with the system's code.
static napi_value open_socket(napi_env env, napi_callback_info info) {
  napi_value args[3], name, result = NULL;
  size_t count = 3, size;
  void *slots;
  uv_loop_t *loop;
  Binding binding;
  napi_valuetype type;
  if (napi_get_cb_info(env, info, &count, args, NULL, NULL) ||
      napi_get_arraybuffer_info(env, args[0], &slots, &size) || size != SLOTS * sizeof(Slot) ||
      !read_binding(env, args[1], &binding) || napi_typeof(env, args[2], &type) ||
      type != napi_object || napi_get_uv_event_loop(env, &loop) ||
      napi_create_string_utf8(env, "stunmux:datagrams", NAPI_AUTO_LENGTH, &name)) {
    return throw_system_error(env, UV_EINVAL);
  }

  int fd = bind_socket(&binding);
  if (fd < 0) return throw_system_error(env, fd);
  Socket *self = calloc(1, sizeof *self);
  int error = self ? uv_poll_init(loop, &self->poll, fd) : UV_ENOMEM;
  if (error) {
    free(self);
    close(fd);
    return throw_system_error(env, error);
  }
  self->poll.data = self;
  self->fd = fd;
  self->address_size = address_size_of(&binding);
  self->slots = slots;
  self->env = env;

  if (napi_create_reference(env, args[0], 1, &self->memory) ||
      napi_create_reference(env, args[2], 1, &self->owner) ||
      napi_async_init(env, args[2], name, &self->context) ||
      napi_add_async_cleanup_hook(env, on_teardown, self, &self->cleanup) ||
      uv_poll_start(&self->poll, UV_READABLE, on_readable) ||
      napi_create_int32(env, fd, &result) || napi_wrap(env, args[2], self, NULL, NULL, NULL)) {
    self->is_torn_down = true;
    start_closing(self);
    return throw_system_error(env, UV_EINVAL);
  }
  return result;
}

// close(owner) leads to `owner.onClose()`. A second call finds nothing to unwrap.
static napi_value close_socket(napi_env env, napi_callback_info info) {
  napi_value owner;
  size_t count = 1;
  void *self;
  if (napi_get_cb_info(env, info, &count, &owner, NULL, NULL) == napi_ok &&
      napi_remove_wrap(env, owner, &self) == napi_ok) {
    start_closing(self);
  }
  return NULL;
}

NAPI_MODULE_INIT() {
  const napi_property_descriptor methods[] = {
      {.utf8name = "open", .method = open_socket},
      {.utf8name = "close", .method = close_socket},
  };
  return napi_define_properties(env, exports, 2, methods) == napi_ok ? exports : NULL;
}
