#include "core/base/arithmetic.h"

/* Move the values that `pivot` exceeds to the front, without a branch. Returns their number. */
static inline int
partition(double *values, int count, double pivot, bool or_equals)
{
	int front = 0;

	for (int i = 0; i < count; i++)
	{
		double value = values[i];

		values[i] = values[front];
		values[front] = value;
		front += or_equals ? !(pivot < value) : value < pivot;
	}
	return front;
}

/* Quickselect. Copies of the pivot are set apart only when it is the least value that is left. */
double
flash_nth_value(double *values, int count, int rank)
{
	for (;;)
	{
		double pivot = values[(flash_mix(count) >> 32) * count >> 32];
		int front = partition(values, count, pivot, false);

		if (rank < front)
		{
			count = front;
			continue;
		}
		if (front == 0 && rank < (front = partition(values, count, pivot, true)))
			return pivot;
		values += front;
		count -= front;
		rank -= front;
	}
}
