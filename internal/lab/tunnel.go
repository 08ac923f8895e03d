package lab

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"time"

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

// SetDelay holds back each packet between a and b, both ways. Only a point-to-point link can.
func (l *Lab) SetDelay(a, b string, delay time.Duration) error {
	var refused error
	err := l.change(a, b, true, func(w *way) {
		if w.delay = delay; w.from.Medium != PointToPoint {
			refused = fmt.Errorf("the link from %s to %s is not point-to-point, and cannot have a delay", a, b)
		}
	})
	return errors.Join(err, refused)
}

// delayed is a packet on its way.
type delayed struct {
	packet []byte
	due    time.Time
}

// maxDelayed is how many packets a link holds before its sender has to queue them.
const maxDelayed = 1024

func (l *Lab) carry(w *way, from, to *os.File) {
	line := make(chan delayed, maxDelayed)
	defer close(line)
	go func() {
		for d := range line {
			time.Sleep(time.Until(d.due))
			_, _ = to.Write(d.packet) // the far end may be down, which loses the packet
		}
	}()
	packet := make([]byte, 1<<16)
	for {
		size, err := from.Read(packet)
		if err != nil {
			return
		}
		l.mu.Lock()
		lost, due := w.cut || rand.Float64() < w.loss, time.Now().Add(w.delay)
		l.mu.Unlock()
		if !lost {
			line <- delayed{slices.Clone(packet[:size]), due}
		}
	}
}
