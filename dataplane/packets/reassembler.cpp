#include "dataplane/packets/reassembler.h"

#include <algorithm>
#include <string_view>
#include <utility>

namespace sos::packets {

Reassembler::Reassembler(size_t slots, size_t slots_per_source, uint64_t seed, Counters& counters)
    : slots_per_source_(slots_per_source), seed_(seed), counters_(counters), storage_(slots) {
  for (Storage& storage : storage_) free_.push_back(&storage);
  pending_.reserve(slots);
}

bool Reassembler::add(IpPacket& packet, size_t port, TimePoint now, Urgency urgency) {
  expire(now);
  const Fragment fragment = packet.fragment.value_or(Fragment{});
  const size_t size = packet.payload.size();
  const size_t limit = packet.source.is_v4() ? largest - 20 : largest;
  if (size == 0 || fragment.offset + size > limit || (fragment.more && size % block != 0)) {
    counters_.add(Counter::dropped_bad_fragment);
    return false;
  }
  const size_t position = find_or_start(packet, fragment.id, port, now);
  Datagram& datagram = pending_[position];
  if (!merge(datagram, fragment, packet.payload)) {
    counters_.add(Counter::dropped_bad_fragment);
    remove(position);
    return false;
  }
  if (fragment.offset == 0) {
    datagram.protocol = packet.protocol;
    datagram.urgency = urgency;
    datagram.first_size = static_cast<uint32_t>(size);
  }
  if (!datagram.has_last || datagram.received != datagram.highest_end) return false;

  packet.payload = {datagram.storage->bytes.data(), datagram.highest_end};
  packet.protocol = datagram.protocol;
  packet.fragment.reset();
  remove(position);
  counters_.add(Counter::datagrams_reassembled);
  return true;
}

size_t Reassembler::find_or_start(const IpPacket& packet, uint32_t id, size_t port, TimePoint now) {
  for (size_t i = pending_.size(); i-- > 0;) {
    const Datagram& known = pending_[i];
    if (known.id == id && known.source == packet.source && known.destination == packet.destination &&
        known.port == port)
      return i;
  }
  make_room(packet.source);
  const auto source_bucket = static_cast<uint16_t>(packet.source.hash(seed_) % slots_by_source_.size());
  ++slots_by_source_[source_bucket];
  free_.back()->have.reset();
  pending_.push_back({.source = packet.source,
                      .destination = packet.destination,
                      .id = id,
                      .port = static_cast<uint16_t>(port),
                      .source_bucket = source_bucket,
                      .started = now,
                      .storage = free_.back()});
  free_.pop_back();
  return pending_.size() - 1;
}

void Reassembler::make_room(const inet::Address& source) {
  const auto is_its = [&](const Datagram& datagram) { return datagram.source == source; };
  auto victim = pending_.end();
  if (static_cast<size_t>(std::count_if(pending_.begin(), pending_.end(), is_its)) >= slots_per_source_) {
    victim = std::max_element(pending_.begin(), pending_.end(), [&](const Datagram& a, const Datagram& b) {
      return std::pair(is_its(a), a.urgency) < std::pair(is_its(b), b.urgency);
    });
  } else if (free_.empty()) {
    victim = std::max_element(pending_.begin(), pending_.end(), [&](const Datagram& a, const Datagram& b) {
      return std::pair(slots_by_source_[a.source_bucket], a.urgency) <
             std::pair(slots_by_source_[b.source_bucket], b.urgency);
    });
  }
  if (victim == pending_.end()) return;
  counters_.add(Counter::dropped_reassembly_quota);
  remove(static_cast<size_t>(victim - pending_.begin()));
}

// Returns false if the fragment contradicts those already received; an exact duplicate never does. A partial
// overlap with equal bytes is accepted for IPv4, but discards an IPv6 datagram (RFC 5722).
bool Reassembler::merge(Datagram& datagram, const Fragment& fragment, std::string_view bytes) {
  const size_t end = fragment.offset + bytes.size();
  if (datagram.has_last && (end > datagram.highest_end || (fragment.more && end == datagram.highest_end)))
    return false;
  if (!fragment.more && end < datagram.highest_end) return false;
  Storage& storage = *datagram.storage;
  size_t fresh = 0;
  if (fragment.offset >= datagram.highest_end) {  // in order, so it overlaps nothing
    fresh = bytes.copy(&storage.bytes[fragment.offset], bytes.size());
    for (size_t at = fragment.offset; at < end; at += block) storage.have[at / block] = true;
  }
  for (size_t at = fresh; at < bytes.size(); at += block) {
    const std::string_view piece = bytes.substr(at, block);
    char* place = &storage.bytes[fragment.offset + at];
    if (storage.have[(fragment.offset + at) / block]) {
      if (piece != std::string_view(place, piece.size())) return false;
    } else {
      storage.have.set((fragment.offset + at) / block);
      piece.copy(place, piece.size());
      fresh += piece.size();
    }
  }
  datagram.received += static_cast<uint32_t>(fresh);
  datagram.highest_end = std::max(datagram.highest_end, static_cast<uint32_t>(end));
  datagram.has_last = datagram.has_last || !fragment.more;
  return datagram.source.is_v4() || fresh == 0 || fresh == bytes.size();
}

void Reassembler::expire(TimePoint now) {
  while (!pending_.empty() && now - pending_.front().started >= lifetime) {
    counters_.add(Counter::dropped_reassembly_timeout);
    remove(0);
  }
}

void Reassembler::remove(size_t position) {
  --slots_by_source_[pending_[position].source_bucket];
  free_.push_back(pending_[position].storage);
  pending_.erase(pending_.begin() + static_cast<ptrdiff_t>(position));
}

}  // namespace sos::packets
