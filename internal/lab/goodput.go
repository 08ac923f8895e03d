package lab

import (
	"context"
	"net"
	"time"

	"golang.org/x/sys/unix"
)

// Goodput measures what the downloads receive together during the next window.
// A byte counts when it arrives, and not when the reader gets it: behind a lost
// segment a second's worth may wait, which would fall into the wrong window.
func Goodput(ctx context.Context, window time.Duration, downloads ...*Download) (Rate, error) {
	total := func() (sum int64) {
		for _, d := range downloads {
			sum += max(d.Received(), acknowledged(d.sender))
		}
		return sum
	}
	before, start := total(), time.Now()
	if err := Sleep(ctx, window); err != nil {
		return 0, err
	}
	return Rate(float64(max(total()-before, 0)) * 8 / time.Since(start).Seconds()), nil
}

// acknowledged returns the bytes that a sender knows to have arrived, in order or not. It is 0 once that has closed.
func acknowledged(sender *net.TCPConn) (bytes int64) {
	if sender == nil {
		return 0
	}
	raw, err := sender.SyscallConn()
	if err != nil {
		return 0
	}
	_ = raw.Control(func(fd uintptr) {
		if info, err := unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO); err == nil {
			bytes = int64(info.Bytes_acked) + int64(info.Sacked)*int64(info.Snd_mss)
		}
	})
	return bytes
}
