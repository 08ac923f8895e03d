package probe

import (
	"errors"
	"maps"
	"syscall"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/kernel"
)

// Stations reports the stations that a radio's driver gives up on.
type Stations struct {
	FD  int // to wait on before Read
	buf []byte
}

// WatchStations subscribes to nl80211's events.
func WatchStations() (*Stations, error) {
	family, err := netlink.GenlFamilyGet(unix.NL80211_GENL_NAME)
	if err != nil {
		return nil, err
	}
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.NETLINK_GENERIC)
	if err != nil {
		return nil, err
	}
	err = unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK})
	for _, group := range family.Groups {
		if group.Name == unix.NL80211_MULTICAST_GROUP_MLME {
			err = errors.Join(err, unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_ADD_MEMBERSHIP, int(group.ID)))
		}
	}
	if err != nil {
		unix.Close(fd)
		return nil, err
	}
	return &Stations{FD: fd, buf: make([]byte, 8<<10)}, nil
}

// Read handles one waiting event. If some were lost to an overflow, the probes find out.
func (s *Stations) Read(gone func(device int, mac MAC)) {
	size, err := unix.Read(s.FD, s.buf)
	if err != nil {
		return
	}
	messages, _ := syscall.ParseNetlinkMessage(s.buf[:size])
	for _, m := range messages {
		if len(m.Data) < nl.SizeofGenlmsg || m.Data[0] != unix.NL80211_CMD_DEL_STATION {
			continue
		}
		attrs := maps.Collect(kernel.Attributes(m.Data[nl.SizeofGenlmsg:]))
		index, mac := attrs[unix.NL80211_ATTR_IFINDEX], attrs[unix.NL80211_ATTR_MAC]
		if len(index) == 4 && len(mac) == len(MAC{}) {
			gone(int(nl.NativeEndian().Uint32(index)), MAC(mac))
		}
	}
}

// Close ends the subscription.
func (s *Stations) Close() { unix.Close(s.FD) }
