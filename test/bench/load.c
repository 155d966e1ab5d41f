// Sends Binding requests to a STUN server on 127.0.0.1, and checks every answer.
//
//   load flood PORT MILLISECONDS    as many as the server takes, from a few clients
//   load crowd PORT FIRST COUNT     one from each of COUNT clients, each with its own address
//
// Prints {"answers", "lost", "seconds"}. Exits with 1 at the first wrong answer.
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <netinet/udp.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define COOKIE 0x2112a442u
#define HEADER 20
// All bursts together fit a socket's default buffer, so a server is never idle and drops nothing.
#define CLIENTS 6
#define BURST 32
#define TIMEOUT_SECONDS 0.5
#define MAX_SECONDS 60.0

typedef struct {
  int fd;
  struct sockaddr_in self;
  uint32_t burst;    // A transaction ID is this number, the place in the burst, and zeros.
  uint32_t awaited;  // One bit for each request of the burst.
  double sent_at;
} Client;

static struct sockaddr_in server;
static long answers, lost;

static void require(bool holds, const char *complaint) {
  if (holds) return;
  fprintf(stderr, "load: %s\n", complaint);
  exit(1);
}

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + time.tv_nsec / 1e9;
}

static uint32_t read16(const uint8_t *at) { return at[0] << 8 | at[1]; }
static uint32_t read32(const uint8_t *at) { return read16(at) << 16 | read16(at + 2); }

// Clients are numbered from 127.1.0.0.
static void open_client(Client *client, uint32_t number) {
  if (client->fd) close(client->fd);
  client->fd = socket(AF_INET, SOCK_DGRAM, 0);
  client->self = (struct sockaddr_in){AF_INET, 0, {htonl(0x7f010000 + (number & 0x7fffff))}, {0}};
  socklen_t size = sizeof client->self;
  // The kernel cuts one send into a burst, which makes asking much cheaper than answering.
  int segment = HEADER;
  require(!setsockopt(client->fd, SOL_UDP, UDP_SEGMENT, &segment, sizeof segment) &&
              !bind(client->fd, (struct sockaddr *)&client->self, size) &&
              !connect(client->fd, (struct sockaddr *)&server, size) &&
              !getsockname(client->fd, (struct sockaddr *)&client->self, &size),
          "cannot open a socket");
}

static void send_burst(Client *client, int count) {
  uint32_t requests[BURST][HEADER / 4] = {0};
  client->burst++;
  for (int i = 0; i < count; i++) {
    requests[i][0] = htonl(0x00010000);
    requests[i][1] = htonl(COOKIE);
    requests[i][2] = htonl(client->burst);
    requests[i][3] = htonl(i);
  }
  require(send(client->fd, requests, count * HEADER, 0) > 0, "cannot send");
  client->awaited = UINT32_MAX >> (32 - count);
  client->sent_at = now();
}

static void check_addresses(const Client *client, const uint8_t *answer, size_t length) {
  int found = 0;
  for (size_t at = HEADER; at + 12 <= length; at += 4 + ((read16(answer + at + 2) + 3) & ~3u)) {
    uint32_t type = read16(answer + at);
    if (type != 0x0001 && type != 0x0020 && type != 0x8020) continue;
    uint32_t mask = type == 0x0001 ? 0 : COOKIE;
    require((read16(answer + at + 6) ^ mask >> 16) == ntohs(client->self.sin_port) &&
                (read32(answer + at + 8) ^ mask) == ntohl(client->self.sin_addr.s_addr),
            "an answer has the wrong address");
    found++;
  }
  require(found, "an answer has no address");
}

static void check(Client *client, const uint8_t *answer, size_t length) {
  require(length >= HEADER && read16(answer) == 0x0101 && read16(answer + 2) == length - HEADER &&
              read32(answer + 4) == COOKIE,
          "an answer is no Binding success response");
  check_addresses(client, answer, length);
  uint32_t burst = read32(answer + 8), place = read32(answer + 12);
  if (lost && burst < client->burst) return;  // Late, and already counted as lost.
  require(burst == client->burst && place < BURST && client->awaited >> place & 1 &&
              read32(answer + 16) == 0,
          "an answer has a transaction ID that was not asked for");
  client->awaited &= ~(1u << place);
  answers++;
}

// Never blocks, since waking us would be charged to the server. Says whether the burst is over.
static bool collect(Client *client) {
  static uint8_t packets[BURST][512];
  struct iovec parts[BURST];
  struct mmsghdr messages[BURST];
  for (int i = 0; i < BURST; i++) {
    parts[i] = (struct iovec){packets[i], sizeof packets[i]};
    messages[i] = (struct mmsghdr){.msg_hdr = {.msg_iov = &parts[i], .msg_iovlen = 1}};
  }
  int count = recvmmsg(client->fd, messages, BURST, MSG_DONTWAIT, NULL);
  for (int i = 0; i < count; i++) check(client, packets[i], messages[i].msg_len);
  if (client->awaited && now() - client->sent_at < TIMEOUT_SECONDS) return false;
  lost += __builtin_popcount(client->awaited);
  client->awaited = 0;
  return true;
}

static void flood(double end) {
  Client clients[CLIENTS] = {0};
  for (int i = 0; i < CLIENTS; i++) {
    open_client(&clients[i], i);
    send_burst(&clients[i], BURST);
  }
  for (int turn = 0, active = CLIENTS; active; turn = (turn + 1) % CLIENTS) {
    Client *client = &clients[turn];
    if (!client->awaited) continue;
    // Polling without a pause would fight the server for the socket's memory.
    while (!collect(client)) usleep(50);
    if (now() < end) send_burst(client, BURST);
    else active--;
  }
}

static void crowd(long first, long count, double end) {
  Client client = {0};
  for (long number = first; number < first + count; number++) {
    require(now() < end, "the server is too slow");
    open_client(&client, number);
    send_burst(&client, 1);
    while (!collect(&client)) continue;
  }
}

int main(int argc, char **argv) {
  bool is_flood = argc == 4 && !strcmp(argv[1], "flood");
  require(is_flood || (argc == 5 && !strcmp(argv[1], "crowd")), "see the usage in load.c");
  server = (struct sockaddr_in){AF_INET, htons(atoi(argv[2])), {htonl(INADDR_LOOPBACK)}, {0}};
  double start = now();
  if (is_flood) {
    double seconds = atol(argv[3]) / 1e3;
    require(seconds <= MAX_SECONDS, "a flood lasts a minute at most");
    flood(start + seconds);
  } else {
    crowd(atol(argv[3]), atol(argv[4]), start + MAX_SECONDS);
  }
  printf("{\"answers\": %ld, \"lost\": %ld, \"seconds\": %f}\n", answers, lost, now() - start);
}
