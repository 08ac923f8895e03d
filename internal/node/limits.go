package node

import (
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/limit"
	"github.com/olsdn/olsdn/olsr"
)

var (
	inboxFull  = limit.New("plugin_messages")
	socketFull = limit.New("olsr_packets")
	feedFull   = limit.New("route_changes")
	tablesFull = func() (counters [len(olsr.Refusals{})]*limit.Counter) {
		for i := range counters {
			counters[i] = limit.New(olsr.Table(i).String())
		}
		return counters
	}()
)

func countRefusals(refused *olsr.Refusals) {
	for i, n := range refused {
		if n > 0 {
			tablesFull[i].Add(uint64(n))
		}
	}
}

// countDrops counts the packets that the socket's buffer had no room for. Linux before 4.12 does not say.
func (s *socket) countDrops() {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(s.fd), unix.SOL_SOCKET, unix.SO_MEMINFO,
		uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
	if errno == 0 {
		socketFull.Add(uint64(info[unix.SK_MEMINFO_DROPS] - s.drops))
		s.drops = info[unix.SK_MEMINFO_DROPS]
	}
}
