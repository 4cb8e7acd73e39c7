// Holds back every IPv4 packet that is routed to a TUN device, and then hands it to the kernel again. The delay
// is below TCP, so handshakes and slow start take the time that they would on a real link.
//
//	delay-line DEVICE LINK_MS DISTANT_MS
//
// Both times are one way. The second is for packets to or from 127.0.2.0/24.
package main

import (
	"fmt"
	"log"
	"os"
	"syscall"
	"time"
	"unsafe"
)

const maxWaitingPackets = 50_000

type packet struct {
	bytes []byte
	due   time.Time
}

func openDevice(name string) int {
	device, err := syscall.Open("/dev/net/tun", syscall.O_RDWR, 0)
	if err != nil {
		log.Fatal(err)
	}
	var request struct {
		name  [syscall.IFNAMSIZ]byte
		flags uint16
		_     [22]byte
	}
	copy(request.name[:], name)
	request.flags = syscall.IFF_TUN | syscall.IFF_NO_PI
	_, _, failure := syscall.Syscall(syscall.SYS_IOCTL, uintptr(device), syscall.TUNSETIFF, uintptr(unsafe.Pointer(&request)))
	if failure != 0 {
		log.Fatal(failure)
	}
	return device
}

// Gives a function that sends each packet on after the same time.
func line(device int, milliseconds string) func([]byte) {
	delay, err := time.ParseDuration(milliseconds + "ms")
	if err != nil {
		log.Fatal(err)
	}
	waiting := make(chan packet, maxWaitingPackets)
	go func() {
		for next := range waiting {
			// Go's own timers are good to a millisecond only.
			for time.Until(next.due) > 0 {
				rest := syscall.NsecToTimespec(int64(time.Until(next.due)))
				syscall.Nanosleep(&rest, nil)
			}
			syscall.Write(device, next.bytes)
		}
	}()
	return func(bytes []byte) { waiting <- packet{bytes, time.Now().Add(delay)} }
}

func main() {
	device := openDevice(os.Args[1])
	link, distant := line(device, os.Args[2]), line(device, os.Args[3])
	fmt.Println("ready")
	for buffer := make([]byte, 2048); ; {
		length, err := syscall.Read(device, buffer)
		if err != nil || length < 20 || buffer[0]>>4 != 4 {
			continue
		}
		bytes := append([]byte(nil), buffer[:length]...)
		if thirdOfSource, thirdOfDestination := bytes[14], bytes[18]; thirdOfSource == 2 || thirdOfDestination == 2 {
			distant(bytes)
		} else {
			link(bytes)
		}
	}
}
