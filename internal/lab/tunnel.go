package lab

import (
	"fmt"
	"math/rand/v2"
	"os"

	"golang.org/x/sys/unix"
)

// connectTunnel makes a point-to-point link from two TUN devices, and copies packets between them.
func (l *Lab) connectTunnel(there, back *way) error {
	a, err := openTUN(there.from)
	if err != nil {
		return err
	}
	b, err := openTUN(back.from)
	if err != nil {
		return err
	}
	go l.carry(there, a, b)
	go l.carry(back, b, a)
	return nil
}

func openTUN(iface *Iface) (*os.File, error) {
	var file *os.File
	err := iface.node.ns.onKeeper(func() error {
		request, err := unix.NewIfreq(iface.Name)
		if err != nil {
			return err
		}
		request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
		fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
		if err != nil {
			return err
		}
		if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
			unix.Close(fd)
			return err
		}
		file = os.NewFile(uintptr(fd), iface.Name)
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("adding %s:%s through /dev/net/tun: %w", iface.node.Name, iface.Name, err)
	}
	iface.node.lab.closeLater(file)
	_, err = iface.node.raise(iface.Name, iface.MTU, iface.Addrs...)
	return file, err
}

func (l *Lab) carry(w *way, from, to *os.File) {
	packet := make([]byte, 1<<16)
	for {
		size, err := from.Read(packet)
		if err != nil {
			return
		}
		l.mu.Lock()
		lost := w.cut || rand.Float64() < w.loss
		l.mu.Unlock()
		if !lost {
			_, _ = to.Write(packet[:size]) // the far end may be down, which loses the packet
		}
	}
}
