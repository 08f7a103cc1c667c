#include "core/base/arithmetic.h"

/* Hoare's selection. */
double
flash_nth_value(double *values, int count, int rank)
{
	int low = 0;
	int high = count - 1;

	while (low < high)
	{
		double pivot = values[rank];
		int left = low;
		int right = high;

		while (left <= right)
		{
			while (values[left] < pivot)
				left++;
			while (pivot < values[right])
				right--;
			if (left <= right)
			{
				double moved = values[left];

				values[left++] = values[right];
				values[right--] = moved;
			}
		}
		if (right < rank)
			low = left;
		if (rank < left)
			high = right;
	}
	return values[rank];
}
